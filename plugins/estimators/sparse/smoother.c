#include "smoother.h"

#include "kernel.h"
#include "matrix.h"
#include "vectors.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* A long frame is cut into segments of half a window, each with snapshots on both sides. */
enum { SEGMENT_SNAPSHOTS = WINDOW_SNAPSHOTS / 2, MARGIN_SNAPSHOTS = WINDOW_SNAPSHOTS / 4 };

/* Just above the first sidelobe, which distinct paths can reach. */
#define JOINED 0.3f

static void add_segments(smoother *s, size_t tx, fade_arena *arena)
{
    const snapshots *l = s->model->snapshots;
    const port_snapshots *from = &l->ports[tx];
    for (size_t symbol = 0, end = SEGMENT_SNAPSHOTS; symbol < l->layout->n_symbols;
         end += SEGMENT_SNAPSHOTS) {
        const bool last = end + MARGIN_SNAPSHOTS >= from->n_snapshots;
        const size_t next = last ? l->layout->n_symbols : from->snapshots[end].sets->first_symbol;
        if (next > symbol) {
            const size_t size =
                s->model->capacity * (next - symbol + KERNEL_CHECKS) * WINDOW_SNAPSHOTS;
            s->segments[s->n_segments++] =
                (segment){.tx = tx,
                          .first_symbol = symbol,
                          .n_symbols = next - symbol,
                          .end_snapshot = last ? from->n_snapshots : end + MARGIN_SNAPSHOTS,
                          .weights = fade_arena_alloc(arena, size, sizeof(fade_cf))};
            symbol = next;
        }
    }
}

void smoother_open(smoother *s, model *m, series *shared, bool enabled, fade_arena *arena)
{
    const snapshots *l = m->snapshots;
    const size_t k = m->capacity, n_snapshots = l->frame_rows / l->n_rx;
    const size_t n_gains = k * l->n_tx * l->n_rx * l->layout->n_symbols;
    *s = (smoother){.model = m, .series = shared, .enabled = enabled};
    s->segments = fade_arena_alloc(arena, n_snapshots, sizeof *s->segments);
    s->order = fade_arena_alloc(arena, k, sizeof *s->order);
    s->clusters = fade_arena_alloc(arena, k, sizeof *s->clusters);
    s->mix = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    s->unmix = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    s->inverse = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    s->factor = fade_arena_alloc(arena, k * k, sizeof(fade_cf));
    s->designed_times_s =
        fade_arena_alloc(arena, l->n_slots * n_snapshots + l->layout->n_symbols, sizeof(double));
    s->components = fade_arena_alloc(arena, n_gains, sizeof(fade_cf));
    s->gains = fade_arena_alloc(arena, n_gains, sizeof(fade_cf));
    for (size_t tx = 0; tx < l->n_tx && !arena->failed; tx++) {
        add_segments(s, tx, arena);
    }
}

/* A cluster is a chain of paths whose errors are correlated. The rest are all but orthogonal, and
 * mixing them would only mix their Dopplers. */
static void find_clusters(smoother *s, const fade_cf *gram)
{
    const size_t k = s->model->count;
    fade_cf *errors = s->factor;
    matrix_whitener(k, gram, NULL, NULL, s->inverse);
    matrix_product(ADJOINT, PLAIN, k, k, k, s->inverse, s->inverse, errors);
    for (size_t i = 0; i < k; i++) {
        s->clusters[i] = i;
        for (size_t j = 0; j < i; j++) {
            const size_t joined = s->clusters[j];
            const float alone = crealf(errors[i * k + i]) * crealf(errors[j * k + j]);
            if (joined == i || fade_power(errors[i * k + j]) < JOINED * JOINED * alone) {
                continue;
            }
            for (size_t other = 0; other < i; other++) {
                s->clusters[other] = s->clusters[other] == joined ? i : s->clusters[other];
            }
        }
    }
}

static void find_components(smoother *s)
{
    const model *m = s->model;
    const size_t k = m->count;
    for (size_t i = 0; i < k; i++) {
        size_t at = i;
        for (; at > 0 && m->paths[s->order[at - 1]].power < m->paths[i].power; at--) {
            s->order[at] = s->order[at - 1];
        }
        s->order[at] = i;
    }
    model_mean_gram(m, s->mix);
    find_clusters(s, s->mix);
    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < k; j++) {
            const size_t a = s->order[i], b = s->order[j];
            s->unmix[i * k + j] = s->clusters[a] == s->clusters[b] ? s->mix[a * k + b] : 0;
        }
    }
    /* With the sorted Gram matrix L L^H, the components are L^H times the sorted gains. */
    matrix_whitener(k, s->unmix, NULL, s->factor, s->inverse);
    for (size_t i = 0; i < k; i++) {
        for (size_t c = 0; c < k; c++) {
            s->mix[s->order[i] * k + c] = conjf(s->factor[c * k + i]);
            s->unmix[s->order[i] * k + c] = conjf(s->inverse[i * k + c]);
        }
    }
}

/* The power above the noise, weighted toward the snapshots that show it best. It is never taken for
 * less than the snapshots could hide. */
static double trace_power(const trace *t, size_t n_rx)
{
    double excess = 0, weight = 0;
    for (size_t i = 0; i < t->n_snapshots; i++) {
        const double share = 1 / (double)t->noise[i];
        for (size_t rx = 0; rx < n_rx; rx++) {
            excess += share * fade_power(t->values[rx * t->n_snapshots + i]) - 1;
            weight += share;
        }
    }
    return fmax(excess, sqrt((double)(t->n_snapshots * n_rx)) / 2) / weight;
}

static void learn(smoother *s, size_t component, bool hasty)
{
    const snapshots *l = s->model->snapshots;
    path *p = &s->model->paths[s->order[component]];
    series_update_doppler(s->series, component, hasty ? DOPPLER_HASTY : DOPPLER_PLAIN, &p->own);
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        const trace t = series_trace(s->series, tx, component);
        const double now = trace_power(&t, l->n_rx);
        /* Quick to rise and slow to fall: a gain in a fade will come back. */
        p->tx_power[tx] = fmax(now, 0.75 * p->tx_power[tx] + 0.25 * now);
    }
}

static kernel_input window_of(const smoother *s, const segment *part, size_t component,
                              const double *symbol_times_s)
{
    const snapshots *l = s->model->snapshots;
    const trace t = series_trace(s->series, part->tx, component);
    const size_t past = t.n_snapshots - l->ports[part->tx].n_snapshots,
                 end = past + part->end_snapshot;
    const size_t reach = end > WINDOW_SNAPSHOTS ? end - WINDOW_SNAPSHOTS : 0;
    const size_t first = s->enabled || reach > past ? reach : past;
    return (kernel_input){.n_snapshots = end - first,
                          .n_rx = l->n_rx,
                          .rx_stride = t.n_snapshots,
                          .snapshot_times_s = t.times_s + first,
                          .noise = t.noise + first,
                          .values = t.values + first,
                          .n_symbols = part->n_symbols,
                          .symbol_times_s = symbol_times_s + part->first_symbol};
}

static fade_cf *weights_of(const segment *part, size_t component)
{
    return part->weights + component * (part->n_symbols + KERNEL_CHECKS) * WINDOW_SNAPSHOTS;
}

static void design(smoother *s, size_t component, const double *symbol_times_s)
{
    const path *p = &s->model->paths[s->order[component]];
    for (const segment *part = s->segments; part < s->segments + s->n_segments; part++) {
        const kernel_input in = window_of(s, part, component, symbol_times_s);
        if (s->enabled) {
            kernel_wiener(&in, p->tx_power[part->tx], &p->own, weights_of(part, component));
        } else {
            kernel_linear(&in, weights_of(part, component));
        }
    }
}

/* Returns whether the snapshots were within what the filters expect. */
static bool apply(smoother *s, size_t component, const double *symbol_times_s, double noise)
{
    const snapshots *l = s->model->snapshots;
    const size_t n_symbols = l->layout->n_symbols;
    double surprise = 0;
    for (const segment *part = s->segments; part < s->segments + s->n_segments; part++) {
        const kernel_input in = window_of(s, part, component, symbol_times_s);
        const fade_cf *weights = weights_of(part, component);
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            const size_t link = (component * l->n_tx + part->tx) * l->n_rx + rx;
            fade_cf values[WINDOW_SNAPSHOTS] = {0}, checks[KERNEL_CHECKS];
            memcpy(values, in.values + rx * in.rx_stride, in.n_snapshots * sizeof *values);
            vector_filter(s->components + link * n_symbols + part->first_symbol, weights, values,
                          part->n_symbols);
            vector_filter(checks, weights + part->n_symbols * WINDOW_SNAPSHOTS, values,
                          KERNEL_CHECKS);
            for (size_t i = 0; i < KERNEL_CHECKS; i++) {
                surprise += fade_power(checks[i]);
            }
        }
    }
    const double expected = (double)(s->n_segments * l->n_rx * KERNEL_CHECKS);
    return surprise <= (1.2 * expected + 4 * sqrt(expected)) * fmax(noise / s->noise, 1);
}

/* Tells whether any time differs from those kept, which it replaces if so. */
static bool retime(double *kept_s, const double *times_s, size_t n, double tolerance_s)
{
    for (size_t i = 0; i < n; i++) {
        if (fabs(kept_s[i] - times_s[i]) > tolerance_s) {
            memcpy(kept_s, times_s, n * sizeof *kept_s);
            return true;
        }
    }
    return false;
}

static bool times_changed(smoother *s, const double *symbol_times_s)
{
    const snapshots *l = s->model->snapshots;
    const double tolerance_s = 1e-4 * l->layout->frame_period_s;
    double *kept_s = s->designed_times_s;
    bool changed = s->designed_frames != l->n_filled;
    s->designed_frames = l->n_filled;
    for (size_t tx = 0; tx < l->n_tx; kept_s += s->series->n_snapshots[tx++]) {
        changed |= retime(kept_s, s->series->times_s[tx], s->series->n_snapshots[tx], tolerance_s);
    }
    return retime(kept_s, symbol_times_s, l->layout->n_symbols, tolerance_s) || changed;
}

void smoother_run(smoother *s, const double *symbol_times_s, double noise, bool refitted)
{
    const snapshots *l = s->model->snapshots;
    const size_t k = s->model->count;
    if (refitted) {
        find_components(s);
    }
    series_take(s->series, s->mix, k);
    const bool stale = times_changed(s, symbol_times_s) || refitted;
    if (stale) {
        s->noise = noise;
    }
    series_take_noise(s->series, s->mix, k, s->noise);
    for (size_t c = 0; c < k; c++) {
        size_t *countdown = &s->model->paths[s->order[c]].frames_to_redesign;
        const bool calm = *countdown > 0 && --*countdown == 0;
        if (refitted || calm) {
            learn(s, c, calm);
        }
        if (stale || calm) {
            design(s, c, symbol_times_s);
        }
        if (!apply(s, c, symbol_times_s, noise)) {
            *countdown = l->n_slots;
            learn(s, c, true);
            design(s, c, symbol_times_s);
            apply(s, c, symbol_times_s, noise);
        }
    }
    matrix_product(PLAIN, PLAIN, l->n_tx * l->n_rx * l->layout->n_symbols, k, k, s->components,
                   s->unmix, s->gains);
}

void smoother_hold(smoother *s)
{
    const model *m = s->model;
    const snapshots *l = m->snapshots;
    const size_t n_symbols = l->layout->n_symbols, links = l->n_tx * l->n_rx;
    for (size_t link = 0; link < links; link++) {
        const port_snapshots *from = &l->ports[link / l->n_rx];
        const snapshot *k = from->snapshots;
        for (size_t symbol = 0; symbol < n_symbols; symbol++) {
            k += k + 1 < from->snapshots + from->n_snapshots && k[1].sets->first_symbol <= symbol;
            const fade_cf *gains = model_gains(m, k->pattern, snapshots_newest(l)) +
                                   (k->place * l->n_rx + link % l->n_rx) * m->count;
            for (size_t i = 0; i < m->count; i++) {
                s->gains[(i * links + link) * n_symbols + symbol] = gains[i];
            }
        }
    }
}
