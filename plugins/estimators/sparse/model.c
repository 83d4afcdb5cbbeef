#include "model.h"

#include "matrix.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Of the signal's power: what single precision can tell from nothing. */
#define LEAST_NOISE 1e-7

static void find_runs(model *m)
{
    const double *freqs_hz = m->snapshots->layout->freqs_hz;
    const size_t n = m->snapshots->layout->n_subcarriers;
    for (size_t first = 0, run = 0; first < n; first = m->run_ends[run++]) {
        size_t end = first + 1;
        const double step_hz = end < n ? freqs_hz[end] - freqs_hz[first] : 0;
        while (end < n && fabs(freqs_hz[end] - freqs_hz[end - 1] - step_hz) <= 1e-9 * step_hz) {
            end++;
        }
        m->run_ends[run] = end;
    }
}

void model_open(model *m, snapshots *l, size_t max_paths, fade_arena *arena)
{
    /* A quarter of the pilots is kept for telling paths from noise. */
    const size_t most = l->max_count * 3 / 4, k = max_paths < most ? max_paths : most;
    const size_t n_subcarriers = l->layout->n_subcarriers;
    m->snapshots = l;
    m->capacity = m->limit = k;
    m->paths = fade_arena_alloc(arena, k, sizeof *m->paths);
    m->steering = fade_arena_alloc(arena, k * n_subcarriers, sizeof(fade_cf));
    m->ridge = fade_arena_alloc(arena, k, sizeof(double));
    m->gradient = fade_arena_alloc(arena, k, sizeof(double));
    m->hessian = fade_arena_alloc(arena, k * k, sizeof(double));
    m->run_ends = fade_arena_alloc(arena, n_subcarriers, sizeof *m->run_ends);
    m->by_row = fade_arena_alloc(arena, k * l->max_rows, sizeof(fade_cf));
    m->squares[0] = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    m->squares[1] = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    m->fits = fade_arena_alloc(arena, l->n_patterns, sizeof *m->fits);
    for (size_t p = 0; p < l->n_patterns && !arena->failed; p++) {
        const size_t count = l->patterns[p].count, rows = l->n_slots * l->patterns[p].frame_rows;
        m->fits[p] = (pattern_fit){
            .response = fade_arena_alloc(arena, k * count, sizeof(fade_cf)),
            .slope = fade_arena_alloc(arena, k * count, sizeof(fade_cf)),
            .gram = fade_arena_alloc(arena, k * k, sizeof(fade_cf)),
            .whitener = fade_arena_alloc(arena, k * k, sizeof(fade_cf)),
            .slope_gram = fade_arena_alloc(arena, k * k, sizeof(fade_cf)),
            .gains = fade_arena_alloc(arena, k * rows, sizeof(fade_cf)),
            .residual = fade_arena_alloc(arena, count * rows, sizeof(fade_cf)),
        };
    }
    if (!arena->failed) {
        find_runs(m);
    }
}

void model_add(model *m, double delay_s)
{
    m->paths[m->count++] = (path){.delay_s = delay_s};
}

void model_remove(model *m, size_t index)
{
    m->count--;
    memmove(m->paths + index, m->paths + index + 1, (m->count - index) * sizeof *m->paths);
}

void model_limit(model *m, size_t limit)
{
    m->limit = limit < m->capacity ? limit : m->capacity;
    while (m->count > m->limit) {
        size_t weakest = 0;
        for (size_t i = 1; i < m->count; i++) {
            weakest = m->paths[i].power < m->paths[weakest].power ? i : weakest;
        }
        model_remove(m, weakest);
    }
}

static void steer(const model *m, double delay_s, fade_cf *out)
{
    const double *freqs_hz = m->snapshots->layout->freqs_hz;
    const size_t n = m->snapshots->layout->n_subcarriers;
    for (size_t first = 0, run = 0; first < n; first = m->run_ends[run++]) {
        const size_t end = m->run_ends[run];
        const double step_hz = first + 1 < end ? freqs_hz[first + 1] - freqs_hz[first] : 0;
        fade_ramp(out + first, end - first, -freqs_hz[first] * delay_s, -step_hz * delay_s);
    }
}

static void prepare_pattern(model *m, const pattern *p, pattern_fit *fit)
{
    const size_t k = m->count, n = p->count;
    for (size_t i = 0; i < k; i++) {
        const fade_cf *steering = m->steering + i * m->snapshots->layout->n_subcarriers;
        for (size_t j = 0; j < n; j++) {
            const fade_cf value = steering[p->subcarriers[j]] * p->amplitudes[j];
            fit->response[i * n + j] = value;
            fit->slope[i * n + j] = value * p->offsets[j];
        }
    }
    matrix_product(ADJOINT, PLAIN, k, k, n, fit->response, fit->response, fit->gram);
    matrix_whitener(k, fit->gram, m->ridge, NULL, fit->whitener);

    fade_cf *cross = m->squares[0], *inside = m->squares[1];
    matrix_product(ADJOINT, PLAIN, k, k, n, fit->response, fit->slope, cross);
    matrix_product(PLAIN, PLAIN, k, k, k, fit->whitener, cross, inside);
    matrix_product(ADJOINT, PLAIN, k, k, k, inside, inside, cross);
    matrix_product(ADJOINT, PLAIN, k, k, n, fit->slope, fit->slope, fit->slope_gram);
    for (size_t i = 0; i < k * k; i++) {
        fit->slope_gram[i] -= cross[i];
    }
}

void model_prepare(model *m)
{
    for (size_t i = 0; i < m->count; i++) {
        m->ridge[i] = m->paths[i].ridge;
        steer(m, m->paths[i].delay_s, m->steering + i * m->snapshots->layout->n_subcarriers);
    }
    for (size_t p = 0; p < m->snapshots->n_patterns; p++) {
        prepare_pattern(m, &m->snapshots->patterns[p], &m->fits[p]);
    }
}

void model_project(model *m, slot_range slots)
{
    const size_t k = m->count;
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        const pattern *p = &m->snapshots->patterns[index];
        const pattern_fit *fit = &m->fits[index];
        const size_t rows = slots.count * p->frame_rows;
        fade_cf *gains = fit->gains + slots.first * p->frame_rows * k;
        matrix_product(ADJOINT, PLAIN, k, rows, p->count, fit->response, pattern_values(p, slots),
                       gains);
        matrix_product(PLAIN, PLAIN, k, rows, k, fit->whitener, gains, m->by_row);
        matrix_product(ADJOINT, PLAIN, k, rows, k, fit->whitener, m->by_row, gains);
    }
}

static double gain_energy(const model *m, size_t pattern_index, size_t index)
{
    const fade_cf *gains = model_gains(m, pattern_index, m->slots) + index;
    const size_t rows = m->slots.count * m->snapshots->patterns[pattern_index].frame_rows;
    double energy = 0;
    for (size_t row = 0; row < rows; row++) {
        energy += fade_power(gains[row * m->count]);
    }
    return energy;
}

void model_solve(model *m, slot_range slots)
{
    const size_t k = m->count;
    model_project(m, slots);
    m->slots = slots;
    m->rows = m->freedom = m->energy = m->residual_energy = m->cost = 0;
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        const pattern *p = &m->snapshots->patterns[index];
        const pattern_fit *fit = &m->fits[index];
        const size_t rows = slots.count * p->frame_rows, size = rows * p->count;
        const fade_cf *gains = model_gains(m, index, slots);
        m->energy += fade_energy(pattern_values(p, slots), size);
        matrix_subtract(p->count, rows, k, fit->response, gains, pattern_values(p, slots),
                        fit->residual);
        m->residual_energy += fade_energy(fit->residual, size);
        for (size_t i = 0; i < k; i++) {
            m->cost += m->ridge[i] * gain_energy(m, index, i);
        }
        if (p->count > k) {
            m->rows += (double)rows;
            m->freedom += (double)(rows * (p->count - k));
        }
    }
    m->cost += m->residual_energy;
    m->freedom = fmax(m->freedom - (double)k / 2, 0.5); /* a delay is one real number */
}

void model_gradient(model *m)
{
    const size_t k = m->count;
    memset(m->gradient, 0, k * sizeof *m->gradient);
    memset(m->hessian, 0, k * k * sizeof *m->hessian);
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        const pattern *p = &m->snapshots->patterns[index];
        const pattern_fit *fit = &m->fits[index];
        const size_t rows = m->slots.count * p->frame_rows;
        const fade_cf *gains = model_gains(m, index, m->slots);
        fade_cf *covariance = m->squares[0];
        matrix_product(ADJOINT, PLAIN, k, rows, p->count, fit->slope, fit->residual, m->by_row);
        for (size_t row = 0; row < rows; row++) {
            for (size_t i = 0; i < k; i++) {
                const fade_cf term = conjf(gains[row * k + i]) * m->by_row[row * k + i];
                m->gradient[i] -= 2 * FADE_PI * cimagf(term);
            }
        }
        matrix_product(PLAIN, ADJOINT, k, k, rows, gains, gains, covariance);
        for (size_t i = 0; i < k * k; i++) {
            m->hessian[i] +=
                4 * FADE_PI * FADE_PI * crealf(fit->slope_gram[i] * conjf(covariance[i]));
        }
    }
}

double model_least_energy(const model *m)
{
    return LEAST_NOISE * m->energy;
}

double model_noise(const model *m)
{
    return fmax(m->residual_energy, model_least_energy(m)) / m->freedom;
}

double model_newest_noise(const model *m)
{
    const snapshots *l = m->snapshots;
    if (m->slots.count == 1) {
        return model_noise(m);
    }
    double energy = 0;
    for (size_t p = 0; p < l->n_patterns; p++) {
        const size_t size = l->patterns[p].frame_rows * l->patterns[p].count;
        energy += fade_energy(m->fits[p].residual + (l->newest - m->slots.first) * size, size);
    }
    return fmax(energy * (double)m->slots.count, model_least_energy(m)) / m->freedom;
}

/* The prior lets a path have a few times the power that the pilots show at its delay, neighbours
 * included. That leaves true gains alone, and stops close paths from growing large and opposed. */
void model_regularise(model *m)
{
    const snapshots *l = m->snapshots;
    const size_t k = m->count;
    double *seen = m->gradient, weight = 0, least_weight = INFINITY;
    memset(seen, 0, k * sizeof *seen);
    for (size_t p = 0; p < l->n_patterns; p++) {
        const size_t rows = m->slots.count * l->patterns[p].frame_rows;
        const double weight_sum = l->patterns[p].weight_sum;
        matrix_product(PLAIN, PLAIN, k, rows, k, m->fits[p].gram, model_gains(m, p, m->slots),
                       m->by_row);
        for (size_t i = 0; i < rows * k; i += k) {
            for (size_t j = 0; j < k; j++) {
                seen[j] += fade_power(m->by_row[i + j]) / weight_sum;
            }
        }
        weight += (double)rows * weight_sum;
        least_weight = fmin(least_weight, weight_sum);
    }
    m->ridge_noise = model_noise(m);
    for (size_t i = 0; i < k; i++) { /* The limit bounds the bias of a lone path's gain to 1%. */
        m->paths[i].ridge = fmin(m->ridge_noise * weight / (2 * seen[i]), 0.01 * least_weight);
    }
}

double model_explained_energy(const model *m, size_t index)
{
    double worth = 0;
    for (size_t p = 0; p < m->snapshots->n_patterns; p++) {
        worth += gain_energy(m, p, index) /
                 fade_energy(m->fits[p].whitener + index * m->count, m->count);
    }
    return worth;
}

void model_measure(model *m)
{
    const double rows = (double)(m->slots.count * m->snapshots->frame_rows);
    for (size_t i = 0; i < m->count; i++) {
        m->paths[i].power = 0;
        for (size_t p = 0; p < m->snapshots->n_patterns; p++) {
            m->paths[i].power += gain_energy(m, p, i) / rows;
        }
    }
}

void model_mean_gram(const model *m, fade_cf *gram)
{
    const snapshots *l = m->snapshots;
    double weight = 0;
    for (size_t p = 0; p < l->n_patterns; p++) {
        weight += (double)l->patterns[p].n_snapshots * l->patterns[p].weight_sum;
    }
    memset(gram, 0, m->count * m->count * sizeof *gram);
    for (size_t p = 0; p < l->n_patterns; p++) {
        const float share = (float)((double)l->patterns[p].n_snapshots / weight);
        for (size_t i = 0; i < m->count * m->count; i++) {
            gram[i] += share * m->fits[p].gram[i];
        }
    }
}
