#include "series.h"

#include "matrix.h"

#include <fadescope/dsp.h>

#include <float.h>
#include <math.h>

void series_open(series *s, const model *m, fade_arena *arena)
{
    const snapshots *l = m->snapshots;
    const size_t k = m->capacity;
    size_t all_snapshots = 0;
    s->model = m;
    s->least_lag = 1;
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        const size_t n = l->n_slots * l->ports[tx].n_snapshots;
        s->times_s[tx] = fade_arena_alloc(arena, n, sizeof(double));
        s->values[tx] = fade_arena_alloc(arena, k * l->n_rx * n, sizeof(fade_cf));
        s->noise[tx] = fade_arena_alloc(arena, k * n, sizeof(float));
        all_snapshots += n;
    }
    const size_t rows = l->n_slots * l->frame_rows;
    s->mixed = fade_arena_alloc(arena, k * (rows > k ? rows : k), sizeof(fade_cf));
    s->pattern_noise = fade_arena_alloc(arena, k * l->n_patterns, sizeof(float));
    s->pattern_rows = fade_arena_alloc(arena, l->n_patterns, sizeof *s->pattern_rows);
    s->scratch = fade_arena_alloc(arena, all_snapshots, sizeof(double));
}

static void gather(series *s, size_t tx, size_t n_outputs)
{
    const snapshots *l = s->model->snapshots;
    const port_snapshots *from = &l->ports[tx];
    const size_t n = l->n_filled * from->n_snapshots;
    s->n_snapshots[tx] = n;
    for (size_t frame = 0, at = 0; frame < l->n_filled; frame++) {
        const size_t slot = (l->newest + 1 + frame) % l->n_filled;
        const double start_s = l->frame_times_s[slot] - l->frame_times_s[l->newest];
        for (size_t i = 0; i < from->n_snapshots; i++, at++) {
            const snapshot *k = &from->snapshots[i];
            const size_t row = slot * l->patterns[k->pattern].frame_rows + k->place * l->n_rx;
            const fade_cf *mixed = s->pattern_rows[k->pattern] + row * n_outputs;
            s->times_s[tx][at] = start_s + from->times_s[slot * from->n_snapshots + i];
            for (size_t rx = 0; rx < l->n_rx; rx++) {
                for (size_t out = 0; out < n_outputs; out++) {
                    s->values[tx][(out * l->n_rx + rx) * n + at] = mixed[rx * n_outputs + out];
                }
            }
        }
    }
}

void series_take(series *s, const fade_cf *mix, size_t n_outputs)
{
    const model *m = s->model;
    const snapshots *l = m->snapshots;
    fade_cf *mixed = s->mixed;
    for (size_t p = 0; p < l->n_patterns; p++) {
        const size_t rows = l->n_filled * l->patterns[p].frame_rows;
        matrix_product(PLAIN, PLAIN, n_outputs, rows, m->count, mix, m->fits[p].gains, mixed);
        s->pattern_rows[p] = mixed;
        mixed += rows * n_outputs;
    }
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        gather(s, tx, n_outputs);
    }
}

void series_take_noise(series *s, const fade_cf *mix, size_t n_outputs, double noise)
{
    const model *m = s->model;
    const snapshots *l = m->snapshots;
    for (size_t p = 0; p < l->n_patterns; p++) {
        matrix_product(PLAIN, ADJOINT, m->count, n_outputs, m->count, m->fits[p].whitener, mix,
                       s->mixed);
        for (size_t out = 0; out < n_outputs; out++) {
            const double variance = noise * fade_energy(s->mixed + out * m->count, m->count);
            s->pattern_noise[p * n_outputs + out] = (float)fmax(variance, FLT_MIN);
        }
    }
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        const port_snapshots *from = &l->ports[tx];
        const size_t n = l->n_filled * from->n_snapshots;
        for (size_t at = 0; at < n; at++) {
            const float *own =
                s->pattern_noise + from->snapshots[at % from->n_snapshots].pattern * n_outputs;
            for (size_t out = 0; out < n_outputs; out++) {
                s->noise[tx][out * n + at] = own[out];
            }
        }
    }
}

trace series_trace(const series *s, size_t tx, size_t output)
{
    const size_t n = s->n_snapshots[tx];
    return (trace){.n_snapshots = n,
                   .least_lag = s->least_lag,
                   .end = n,
                   .times_s = s->times_s[tx],
                   .noise = s->noise[tx] + output * n,
                   .values = s->values[tx] + output * s->model->snapshots->n_rx * n};
}

void series_update_doppler(series *s, size_t output, doppler_mode mode, doppler_moments *m)
{
    const snapshots *l = s->model->snapshots;
    trace traces[FADE_MAX_TX];
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        traces[tx] = series_trace(s, tx, output);
    }
    doppler_update(m, traces, l->n_tx, l->n_rx, mode, s->scratch);
}
