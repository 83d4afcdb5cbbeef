#include "ordered.h"

#include "matrix.h"

#include <math.h>
#include <string.h>

enum { MAX_TRANSFORM = 1 << 20, POWER_ITERATIONS = 12 };

/* The transform's delays are the taps when its step divides the sample rate. The subcarrier
 * spacing does, in any OFDM signal, and then all pilots lie on one comb. */
static fade_status lay_taps(ordered *o, fade_error *err)
{
    const snapshots *l = o->model->snapshots;
    const fade_layout *layout = l->layout;
    const double tap_s = layout->sample_period_s;
    double spacing_hz = INFINITY;
    for (size_t i = 1; i < layout->n_subcarriers; i++) {
        spacing_hz = fmin(spacing_hz, layout->freqs_hz[i] - layout->freqs_hz[i - 1]);
    }
    const double size = ceil(1 / (spacing_hz * tap_s) - 1e-6);
    const double first = ceil(l->first_s / tap_s - 1e-6);
    const double n_taps = fmin(ceil(l->last_s / tap_s - 1e-6) - first, size);
    if (!(size <= MAX_TRANSFORM && n_taps >= 1)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "method ordered cannot lay taps of %g s over subcarriers %g Hz "
                              "apart; use method refined",
                              tap_s, spacing_hz);
    }
    o->n_taps = (size_t)n_taps;
    o->transform = (transform){.size = (size_t)size,
                               .first_s = first * tap_s,
                               .step_hz = 1 / (size * tap_s),
                               .tolerance = 1e-5};
    return FADE_OK;
}

static const fade_cf *gram_column(const ordered *o, const ordered_pattern *p, size_t tap)
{
    return p->lags + o->n_taps - 1 - tap;
}

/* Power iteration. The largest eigenvalues of such a G lie close together, so a few passes come
 * near enough: the update is stable up to twice this mu. */
static double largest_eigenvalue(const ordered *o, const ordered_pattern *p, fade_cf *x, fade_cf *y)
{
    fade_rng rng = fade_rng_seed(1, 0);
    double value = 1;
    for (size_t i = 0; i < o->n_taps; i++) {
        y[i] = fade_rng_gauss(&rng);
    }
    for (int pass = 0; pass < POWER_ITERATIONS; pass++) {
        const float scale = (float)(1 / sqrt(fade_energy(y, o->n_taps)));
        for (size_t i = 0; i < o->n_taps; i++) {
            x[i] = y[i] * scale;
        }
        for (size_t i = 0; i < o->n_taps; i++) {
            y[i] = fade_dot(x, gram_column(o, p, i), o->n_taps);
        }
        value = sqrt(fade_energy(y, o->n_taps));
    }
    return value;
}

/* G's first column is the first tap's own response, transformed. */
static void make_gram(ordered *o, size_t index, fade_cf *response)
{
    const snapshots *l = o->model->snapshots;
    const pattern *from = &l->patterns[index];
    ordered_pattern *p = &o->patterns[index];
    for (size_t i = 0; i < from->count; i++) {
        const double freq_hz = l->layout->freqs_hz[from->subcarriers[i]];
        response[i] = from->amplitudes[i] * fade_turn(-freq_hz * o->transform.first_s);
    }
    transform_run(&o->transform, l, index, response, o->correlation);
    for (size_t lag = 0; lag < o->n_taps; lag++) {
        p->lags[o->n_taps - 1 - lag] = conjf(o->correlation[lag]);
        p->lags[o->n_taps - 1 + lag] = o->correlation[lag];
    }
    p->mu = (float)(1 / largest_eigenvalue(o, p, p->matched, p->update));
}

fade_status ordered_open(ordered *o, const sparse_config *config, model *m, search *s,
                         fade_arena *arena, fade_error *err)
{
    const snapshots *l = m->snapshots;
    *o = (ordered){.config = config, .model = m, .search = s};
    const fade_status status = lay_taps(o, err);
    if (status != FADE_OK) {
        return status;
    }
    const size_t n = o->n_taps, k = m->capacity;
    fade_cf *response = fade_arena_alloc(arena, l->max_count, sizeof *response);
    o->patterns = fade_arena_alloc(arena, l->n_patterns, sizeof *o->patterns);
    o->support = fade_arena_alloc(arena, k, sizeof *o->support);
    o->power = fade_arena_alloc(arena, n, sizeof *o->power);
    o->columns = fade_arena_alloc(arena, n * k, sizeof(fade_cf));
    o->correlation = fade_arena_alloc(arena, o->transform.size, sizeof(fade_cf));
    o->previous = fade_arena_alloc(arena, k, sizeof *o->previous);
    for (size_t p = 0; p < l->n_patterns && !arena->failed; p++) {
        const size_t rows = l->patterns[p].frame_rows;
        o->patterns[p] = (ordered_pattern){
            .lags = fade_arena_alloc(arena, 2 * n - 1, sizeof(fade_cf)),
            .matched = fade_arena_alloc(arena, rows * n, sizeof(fade_cf)),
            .update = fade_arena_alloc(arena, rows * n, sizeof(fade_cf)),
            .kept = fade_arena_alloc(arena, rows * k, sizeof(fade_cf)),
        };
    }
    if (!transform_open(&o->transform, l, arena)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu taps", n);
    }
    for (size_t p = 0; p < l->n_patterns; p++) {
        make_gram(o, p, response);
    }
    return FADE_OK;
}

void ordered_close(ordered *o)
{
    transform_close(&o->transform);
}

static void match(ordered *o)
{
    const snapshots *l = o->model->snapshots;
    for (size_t p = 0; p < l->n_patterns; p++) {
        const fade_cf *values = pattern_values(&l->patterns[p], snapshots_newest(l));
        for (size_t row = 0; row < l->patterns[p].frame_rows; row++) {
            transform_run(&o->transform, l, p, values + row * l->patterns[p].count, o->correlation);
            memcpy(o->patterns[p].matched + row * o->n_taps, o->correlation,
                   o->n_taps * sizeof(fade_cf));
        }
    }
}

static void update(ordered *o, ordered_pattern *p, size_t rows)
{
    const size_t n = o->n_taps, k = o->n_kept;
    for (size_t i = 0; i < k; i++) {
        memcpy(o->columns + i * n, gram_column(o, p, o->support[i]), n * sizeof(fade_cf));
    }
    matrix_subtract(n, rows, k, o->columns, p->kept, p->matched, p->update);
    for (size_t row = 0; row < rows; row++) {
        fade_cf *u = p->update + row * n;
        for (size_t tap = 0; tap < n; tap++) {
            u[tap] *= p->mu;
        }
        for (size_t i = 0; i < k; i++) {
            u[o->support[i]] += p->kept[row * k + i];
        }
        for (size_t tap = 0; tap < n; tap++) {
            o->power[tap] += fade_power(u[tap]);
        }
    }
}

static void iterate(ordered *o, size_t n_kept)
{
    const snapshots *l = o->model->snapshots;
    memset(o->power, 0, o->n_taps * sizeof *o->power);
    for (size_t p = 0; p < l->n_patterns; p++) {
        update(o, &o->patterns[p], l->patterns[p].frame_rows);
    }
    o->n_kept = n_kept;
    for (size_t i = 0; i < n_kept; i++) {
        size_t best = 0;
        for (size_t tap = 1; tap < o->n_taps; tap++) {
            best = o->power[tap] > o->power[best] ? tap : best;
        }
        o->support[i] = best;
        o->power[best] = -1;
    }
    for (size_t p = 0; p < l->n_patterns; p++) {
        for (size_t row = 0; row < l->patterns[p].frame_rows; row++) {
            for (size_t i = 0; i < n_kept; i++) {
                o->patterns[p].kept[row * n_kept + i] =
                    o->patterns[p].update[row * o->n_taps + o->support[i]];
            }
        }
    }
}

/* Solves for the gains that the iteration tends to on these taps, and searches what is left. A tap
 * that was there in the last frame keeps what is known of it. */
static void adopt(ordered *o, size_t n_previous)
{
    model *m = o->model;
    const double tap_s = m->snapshots->layout->sample_period_s;
    m->count = 0;
    for (size_t i = 0; i < o->n_kept; i++) {
        model_add(m, o->transform.first_s + (double)o->support[i] * tap_s);
        for (size_t j = 0; j < n_previous; j++) {
            if (fabs(o->previous[j].delay_s - m->paths[i].delay_s) < tap_s / 2) {
                m->paths[i] = o->previous[j];
            }
        }
    }
    model_prepare(m);
    model_solve(m, snapshots_newest(m->snapshots));
    model_regularise(m);
    model_prepare(m);
    model_solve(m, m->slots);
    search_run(o->search, m);
}

static bool is_noise(const ordered *o)
{
    double delay_s = 0;
    const double peak = search_peak(o->search, o->model, o->model->count, 0, &delay_s);
    return peak <= search_threshold(o->search, o->model, o->search->z_score, peak);
}

void ordered_fit(ordered *o)
{
    model *m = o->model;
    const size_t n_previous = m->count, most = m->capacity < o->n_taps ? m->capacity : o->n_taps;
    const size_t passes = o->config->stop == STOP_ITERATIONS ? (size_t)o->config->iterations : most;
    memcpy(o->previous, m->paths, n_previous * sizeof *m->paths);
    match(o);
    o->n_kept = 0;
    /* A test costs many passes, so tests resume near the last frame's count, and thin out. */
    for (size_t pass = 0, next_test = 0; pass < passes; pass++) {
        if (o->config->stop == STOP_NOISE && pass == next_test) {
            adopt(o, n_previous);
            if (is_noise(o)) {
                break;
            }
            next_test = pass == 0 && n_previous > 1 ? n_previous * 3 / 4 : pass + 1 + pass / 4;
        }
        iterate(o, pass < most ? pass + 1 : most);
    }
    adopt(o, n_previous);
    m->saturated = m->count == most && !is_noise(o);
    search_mark_detected(o->search, m);
}
