#include "rows.h"

#include <fadescope/simd.h>

/* Two terms in each sweep halve the traffic, and write an interpolated symbol in one. */
FADE_INLINE void combine_loop(float *restrict out, const fade_cf *const *rows, const float *weights,
                              size_t n_terms, size_t n)
{
    for (size_t term = 0; term < n_terms; term += 2) {
        const bool paired = term + 1 < n_terms;
        const float *a = (const float *)rows[term], *b = (const float *)rows[term + paired];
        const float wa = weights[term], wb = paired ? weights[term + 1] : 0;
        if (term == 0) {
            for (size_t i = 0; i < n; i++) {
                out[i] = wa * a[i] + wb * b[i];
            }
        } else {
            for (size_t i = 0; i < n; i++) {
                out[i] += wa * a[i] + wb * b[i];
            }
        }
    }
}
FADE_KERNEL(combine, combine_loop,
            (float *out, const fade_cf *const *rows, const float *weights, size_t n_terms,
             size_t n),
            (out, rows, weights, n_terms, n))

void rows_combine(fade_cf *out, const fade_cf *const *rows, const float *weights, size_t n_terms,
                  size_t n)
{
    combine((float *)out, rows, weights, n_terms, 2 * n);
}

FADE_INLINE void scale_loop(float *out, const float *x, const float *factors, size_t n)
{
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        out[i] = x[i] * factors[i];
    }
}
FADE_KERNEL(scale, scale_loop, (float *out, const float *x, const float *factors, size_t n),
            (out, x, factors, n))

void rows_scale(fade_cf *out, const fade_cf *x, const fade_cf *factors, size_t n)
{
    scale((float *)out, (const float *)x, (const float *)factors, 2 * n);
}

FADE_INLINE void multiply_loop(fade_cf *restrict out, const fade_cf *a, const fade_cf *b, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[i] = a[i] * b[i];
    }
}
FADE_KERNEL(multiply, multiply_loop, (fade_cf * out, const fade_cf *a, const fade_cf *b, size_t n),
            (out, a, b, n))

void rows_multiply(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n)
{
    multiply(out, a, b, n);
}

typedef float pair __attribute__((vector_size(8), aligned(4), may_alias));

FADE_INLINE void interpolate_loop(pair *restrict out, const pair *row, row_places p, size_t n)
{
    const pair *share = (const pair *)p.share;
    for (size_t i = 0; i < n; i++) {
        out[i] = row[p.below[i]] + share[i] * (row[p.above[i]] - row[p.below[i]]);
    }
}
FADE_KERNEL(interpolate, interpolate_loop, (pair * out, const pair *row, row_places p, size_t n),
            (out, row, p, n))

void rows_interpolate(fade_cf *out, const fade_cf *row, const row_places *places, size_t n)
{
    interpolate((pair *)out, (const pair *)row, *places, n);
}
