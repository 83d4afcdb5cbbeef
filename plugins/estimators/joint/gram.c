#include "gram.h"

#include "rows.h"

#include <math.h>

static size_t mixed_width(uint32_t n_active, uint32_t n_paths)
{
    return padded_long(n_active * padded(n_paths) + n_paths);
}

void gram_init(gram *g, const tones *t, uint32_t capacity, fade_arena *arena)
{
    const observation *o = t->axes->observed;
    const size_t paths = capacity, plane = paths * padded(capacity), cf = sizeof(fade_cf);
    *g = (gram){.tones = t, .mixed_width = mixed_width(N_AXES, capacity)};
    g->over_freq = fade_arena_alloc(arena, plane * N_FREQ_MOMENTS * o->n_combs, cf);
    g->over_space = fade_arena_alloc(arena, plane * N_SPACE_MOMENTS, cf);
    g->scratch = fade_arena_alloc(arena, (size_t)o->n_rx * padded(capacity), cf);
    g->moments = fade_arena_alloc(arena, plane * N_MOMENTS, cf);
    g->factor = fade_arena_alloc(arena, paths * paths, sizeof *g->factor);
    g->mixed = fade_arena_alloc(arena, paths * g->mixed_width, cf);
}

/* Correlating gave the conjugates, for p >= q. */
static void complete_hermitian(fade_cf *matrix, size_t n, size_t width)
{
    for (size_t q = 0; q < n; q++) {
        for (size_t p = q; p < n; p++) {
            const fade_cf value = matrix[q * width + p];
            matrix[p * width + q] = value;
            matrix[q * width + p] = conjf(value);
        }
    }
}

static void overlap_antennas(gram *g)
{
    const tones *t = g->tones;
    const size_t n_paths = t->n_paths, n_rx = t->axes->observed->n_rx;
    if (!t->axes->observed->across_space) {
        for (size_t i = 0; i < g->plane; i++) {
            g->over_space[i] = 1;
        }
        return;
    }
    for (size_t by_p = 0; by_p < 2; by_p++) {
        const fade_cf *left = t->space + by_p * n_paths * n_rx;
        for (size_t rx = 0; rx < n_rx; rx++) {
            for (size_t p = 0; p < t->width; p++) {
                g->scratch[rx * t->width + p] = p < n_paths ? conjf(left[p * n_rx + rx]) : 0;
            }
        }
        /* Two matrices: with q's tones, and with its derivatives. */
        combine_rows(g->over_space + by_p * BY_P * g->plane, NULL, t->space, n_rx, g->scratch,
                     2 * n_paths, n_rx, t->width);
    }
}

void gram_overlap(gram *g)
{
    const tones *t = g->tones;
    const observation *o = t->axes->observed;
    const size_t n_paths = t->n_paths;
    g->plane = n_paths * t->width;
    g->mixed_width = mixed_width(t->n_active, t->n_paths);
    for (size_t index = 0; index < o->n_combs; index++) {
        const size_t stride = o->combs[index].stride;
        fade_cf *out = g->over_freq + index * N_FREQ_MOMENTS * g->plane;
        for (size_t q = 0; q < n_paths; q++) {
            const fade_cf *tone = freq_tones(t, &o->combs[index]) + q * stride;
            fade_cf *diagonal = out + q * t->width + q;
            correlate_twice(diagonal, diagonal + g->plane, tone, tone, tone + n_paths * stride,
                            n_paths - q, stride);
        }
        complete_hermitian(out, n_paths, t->width);
        complete_hermitian(out + g->plane, n_paths, t->width);
    }
    overlap_antennas(g);
}

void gram_overlap_derivatives(gram *g)
{
    const tones *t = g->tones;
    const observation *o = t->axes->observed;
    const size_t n_paths = t->n_paths;
    for (size_t index = 0; index < o->n_combs; index++) {
        const size_t stride = o->combs[index].stride;
        fade_cf *out = g->over_freq + (index * N_FREQ_MOMENTS + 2) * g->plane;
        for (size_t q = 0; q < n_paths; q++) {
            const fade_cf *derivative = freq_tones(t, &o->combs[index]) + (n_paths + q) * stride;
            correlate_rows(out + q * t->width + q, derivative, derivative, n_paths - q, stride);
        }
        complete_hermitian(out, n_paths, t->width);
    }
}

bool gram_factorise(gram *g, const family *f, double ridge, bool second)
{
    const size_t n = g->tones->n_paths, width = g->tones->width;
    sum_moments(g, f, second);
    for (size_t q = 0; q < n; q++) {
        double complex *top = g->factor + q * n;
        for (size_t p = q; p < n; p++) {
            double complex *row = g->factor + p * n;
            double complex sum =
                (double complex)g->moments[q * width + p] * g->over_space[q * width + p];
            for (size_t i = 0; i < q; i++) {
                sum -= row[i] * conj(top[i]);
            }
            if (p > q) {
                row[q] = sum * creal(top[q]);
            } else if (creal(sum) + ridge > 0) {
                top[q] = 1 / sqrt(creal(sum) + ridge);
            } else {
                return false;
            }
        }
    }
    return true;
}

void gram_solve(const gram *g, double complex *x)
{
    const size_t n = g->tones->n_paths;
    for (size_t p = 0; p < n; p++) {
        const double complex *row = g->factor + p * n;
        double complex sum = x[p];
        for (size_t q = 0; q < p; q++) {
            sum -= row[q] * x[q];
        }
        x[p] = sum * creal(row[p]);
    }
    for (size_t p = n; p-- > 0;) {
        const double complex *row = g->factor + p * n;
        x[p] *= creal(row[p]);
        for (size_t q = 0; q < p; q++) {
            x[q] -= conj(row[q]) * x[p];
        }
    }
}
