#include "report.h"

#include "matrix.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* In resolution bins. Closer responses are over 40% alike in power. */
#define MERGE_BINS 0.5
/* Neighbours this close are also merged when most of their power cancels. */
#define OPPOSED_BINS 1.5

void report_open(report *r, model *m, series *shared, fade_arena *arena)
{
    const size_t k = m->capacity;
    *r = (report){.model = m, .series = shared};
    r->echoes = fade_arena_alloc(arena, k, sizeof *r->echoes);
    r->by_delay = fade_arena_alloc(arena, k, sizeof *r->by_delay);
    r->gram = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    r->covariance = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    r->scratch = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
}

static void measure_covariance(report *r)
{
    const model *m = r->model;
    const size_t k = m->count;
    memset(r->covariance, 0, k * k * sizeof *r->covariance);
    for (size_t p = 0; p < m->snapshots->n_patterns; p++) {
        const fade_cf *gains = model_gains(m, p, m->slots);
        matrix_product(PLAIN, ADJOINT, k, k, m->slots.count * m->snapshots->patterns[p].frame_rows,
                       gains, gains, r->scratch);
        for (size_t i = 0; i < k * k; i++) {
            r->covariance[i] += r->scratch[i] / (float)(m->slots.count * m->snapshots->frame_rows);
        }
    }
}

static echo echo_of(const report *r, size_t first, size_t end)
{
    const path *paths = r->model->paths;
    const size_t k = r->model->count;
    const double low_s = paths[r->by_delay[first]].delay_s;
    echo e = {.first = first, .end = end, .leader = r->by_delay[first]};
    double moment_s = 0;
    for (size_t a = first; a < end; a++) {
        const size_t i = r->by_delay[a];
        for (size_t b = first; b < end; b++) {
            const size_t at = i * k + r->by_delay[b];
            const double share = crealf(r->gram[at] * conjf(r->covariance[at]));
            e.power += share;
            moment_s += share * (paths[i].delay_s - low_s);
        }
        e.detected |= paths[i].detected;
        e.leader = paths[i].power > paths[e.leader].power ? i : e.leader;
    }
    const double width_s = paths[r->by_delay[end - 1]].delay_s - low_s;
    e.delay_s = low_s + (e.power > 0 ? fmin(fmax(moment_s / e.power, 0), width_s) : 0);
    return e;
}

/* Merges the closest pair that should be. */
static bool merge_once(report *r)
{
    size_t best = 0;
    double least_bins = OPPOSED_BINS;
    for (size_t i = 1; i < r->n_echoes; i++) {
        const echo *a = &r->echoes[i - 1], *b = &r->echoes[i];
        const double bins = (b->delay_s - a->delay_s) / r->model->snapshots->resolution_s;
        if (bins < least_bins &&
            (bins < MERGE_BINS || echo_of(r, a->first, b->end).power < (a->power + b->power) / 2)) {
            best = i;
            least_bins = bins;
        }
    }
    if (best == 0) {
        return false;
    }
    r->echoes[best - 1] = echo_of(r, r->echoes[best - 1].first, r->echoes[best].end);
    r->n_echoes--;
    memmove(r->echoes + best, r->echoes + best + 1, (r->n_echoes - best) * sizeof *r->echoes);
    return true;
}

/* An echo's gain is its paths' response as seen from the leader's delay. */
static void measure_doppler(report *r, double noise)
{
    const size_t k = r->model->count, n = r->n_echoes;
    fade_cf *mix = r->scratch;
    memset(mix, 0, k * n * sizeof *mix);
    for (size_t e = 0; e < n; e++) {
        for (size_t a = r->echoes[e].first; a < r->echoes[e].end; a++) {
            mix[r->by_delay[a] * n + e] = r->gram[r->by_delay[a] * k + r->echoes[e].leader];
        }
    }
    series_take(r->series, mix, n);
    series_take_noise(r->series, mix, n, noise);
    for (size_t e = 0; e < n; e++) {
        doppler_moments *m = &r->model->paths[r->echoes[e].leader].echo;
        /* While the past fills, each measurement repeats the last, and a glitch shows only later.
         */
        if (r->model->snapshots->n_pushed <= 2 * r->model->snapshots->n_slots) {
            *m = (doppler_moments){0};
        }
        series_update_doppler(r->series, e, DOPPLER_STEADY, m);
    }
}

void report_refresh(report *r, double noise)
{
    const model *m = r->model;
    for (size_t i = 0; i < m->count; i++) {
        size_t at = i;
        for (; at > 0 && m->paths[r->by_delay[at - 1]].delay_s > m->paths[i].delay_s; at--) {
            r->by_delay[at] = r->by_delay[at - 1];
        }
        r->by_delay[at] = i;
    }
    double weight = 0;
    for (const pattern *p = m->snapshots->patterns;
         p < m->snapshots->patterns + m->snapshots->n_patterns; p++) {
        weight += (double)p->frame_rows * p->weight_sum;
    }
    const double rows = (double)m->snapshots->frame_rows;
    r->faint = 2 * noise * (rows + 3 * sqrt(rows)) / weight;
    model_mean_gram(m, r->gram);
    measure_covariance(r);
    for (r->n_echoes = 0; r->n_echoes < m->count; r->n_echoes++) {
        r->echoes[r->n_echoes] = echo_of(r, r->n_echoes, r->n_echoes + 1);
    }
    while (merge_once(r)) {
    }
    if (!(m->snapshots->layout->flags & FADE_LAYOUT_INCOHERENT)) {
        measure_doppler(r, noise);
    }
}

static double link_power(const report *r, const echo *e, const fade_cf *gains, size_t link)
{
    const snapshots *l = r->model->snapshots;
    const size_t n = l->layout->n_symbols, links = l->n_tx * l->n_rx, k = r->model->count;
    double energy = 0;
    for (size_t a = e->first; a < e->end; a++) {
        for (size_t b = a; b < e->end; b++) {
            const size_t i = r->by_delay[a], j = r->by_delay[b];
            const fade_cf cross =
                fade_dot(gains + (i * links + link) * n, gains + (j * links + link) * n, n);
            energy += (a == b ? 1 : 2) * (double)crealf(r->gram[i * k + j] * cross);
        }
    }
    return fmax(energy, 0) / (double)n;
}

/* Over the echoes whose Doppler is known, if they hold most of the power. The differences between
 * their centres count only where they exceed those centres' errors. */
static double channel_spread_hz(const report *r)
{
    double total = 0, known = 0, first_hz = 0, own_hz2 = 0, apart_hz2 = 0, standard_error_hz2 = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (const echo *e = r->echoes; e < r->echoes + r->n_echoes; e++) {
            const doppler_moments *m = &r->model->paths[e->leader].echo;
            const double spread_hz = doppler_spread_hz(m);
            total += pass == 0 && e->detected ? m->power : 0;
            if (!e->detected || isnan(spread_hz)) {
                continue;
            }
            if (pass == 0) {
                known += m->power;
                first_hz += m->power * m->centre_hz;
                own_hz2 += m->power * spread_hz * spread_hz;
                standard_error_hz2 += m->power * m->standard_error_hz2;
            } else {
                apart_hz2 += m->power * pow(m->centre_hz - first_hz / known, 2);
            }
        }
    }
    if (!(known > 0.8 * total)) {
        return NAN;
    }
    return sqrt((own_hz2 + (apart_hz2 > 4 * standard_error_hz2 ? apart_hz2 : 0)) / known);
}

double report_doppler_band_hz(const report *r)
{
    double total = 0, known = 0, square_hz2 = 0;
    for (const echo *e = r->echoes; e < r->echoes + r->n_echoes; e++) {
        const doppler_moments *m = &r->model->paths[e->leader].echo;
        total += m->power;
        if (!isnan(doppler_centre_hz(m))) {
            known += m->power;
            square_hz2 += m->power *
                          (pow(m->centre_hz, 2) + fmax(m->variance_hz2, 0) + m->standard_error_hz2);
        }
    }
    /* A flat band's edge is at sqrt(3) times its RMS. Too wide costs less than too narrow. */
    return known > total / 2 ? 2 * sqrt(square_hz2 / known) : NAN;
}

void report_write(const report *r, const fade_cf *gains, fade_estimate *out)
{
    const snapshots *l = r->model->snapshots;
    const size_t links = l->n_tx * l->n_rx;
    const bool by_link = out->link_power && (out->wanted & FADE_HAS_LINK_POWER);
    out->has |= FADE_HAS_PATHS | (by_link ? FADE_HAS_LINK_POWER : 0u);
    out->n_paths = 0;
    for (const echo *e = r->echoes; e < r->echoes + r->n_echoes; e++) {
        const doppler_moments *m = &r->model->paths[e->leader].echo;
        fade_path found = fade_path_unknown();
        found.delay_s = e->delay_s + r->model->slid_s;
        found.doppler_hz = doppler_centre_hz(m);
        found.doppler_spread_hz = doppler_spread_hz(m);
        found.power_lin = 0;
        for (size_t link = 0; link < links && e->detected; link++) {
            const double power = link_power(r, e, gains, link);
            found.power_lin += power / (double)links;
            if (by_link) {
                out->link_power[out->n_paths * links + link] = (float)power;
            }
        }
        /* A weak echo was detected over several frames, but a clear one should show in each. */
        if (found.power_lin > (e->power > 10 * r->faint ? r->faint : 0)) {
            out->paths[out->n_paths++] = found;
        }
    }
    out->doppler_spread_hz = out->n_paths ? channel_spread_hz(r) : NAN;
}
