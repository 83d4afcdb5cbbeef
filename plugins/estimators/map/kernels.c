#include "kernels.h"

#include <fadescope/simd.h>

typedef float floats __attribute__((vector_size(4 * MAP_LANES), aligned(4), may_alias));

enum { BLOCK_ROWS = 4, BLOCK_VECTORS = MAP_PANEL / MAP_LANES };

map_matrix map_matrix_take(map_pool *pool, size_t n_rows, size_t n_columns)
{
    const size_t n_panels = (n_columns + MAP_PANEL - 1) / MAP_PANEL;
    return (map_matrix){map_pool_take(pool, n_panels * n_rows * MAP_PANEL, sizeof(float)), n_rows};
}

/* The last three arguments are constants at each call, so the sums stay in registers. */
FADE_INLINE void block(const map_product *p, size_t row, size_t column, size_t n_rows,
                       size_t n_vectors, bool picked)
{
    floats sums[BLOCK_ROWS][BLOCK_VECTORS] = {{{0}}};
    const float *panel = map_entry(p->matrix, 0, column), *in = p->in + row * p->in_stride;
    const size_t in_stride = p->in_stride, out_stride = p->out_stride;
    for (size_t d = 0; d < p->depth; d++) {
        const size_t at = picked ? p->picks[d] - p->first_pick : d;
        const floats *terms = (const floats *)(panel + at * MAP_PANEL);
#pragma GCC unroll 4
        for (size_t r = 0; r < n_rows; r++) {
#pragma GCC unroll 3
            for (size_t v = 0; v < n_vectors; v++) {
                sums[r][v] += in[r * in_stride + d] * terms[v];
            }
        }
    }
    float *out = p->out + row * out_stride + column;
#pragma GCC unroll 4
    for (size_t r = 0; r < n_rows; r++) {
#pragma GCC unroll 3
        for (size_t v = 0; v < n_vectors; v++) {
            *(floats *)(out + r * out_stride + v * MAP_LANES) = sums[r][v];
        }
    }
}

FADE_INLINE void strip(const map_product *p, size_t column, size_t n_vectors, bool picked)
{
    size_t row = 0;
    for (; row + BLOCK_ROWS <= p->n_rows; row += BLOCK_ROWS) {
        block(p, row, column, BLOCK_ROWS, n_vectors, picked);
    }
    if (row < p->n_rows) {
        block(p, row, column, 2, n_vectors, picked);
    }
}

FADE_INLINE void strips(const map_product *p, bool picked)
{
    for (size_t column = 0; column < p->width; column += MAP_PANEL) {
        const size_t n_vectors = map_padded(p->width - column) / MAP_LANES;
        if (n_vectors >= BLOCK_VECTORS) {
            strip(p, column, BLOCK_VECTORS, picked);
        } else if (n_vectors == 2) {
            strip(p, column, 2, picked);
        } else {
            strip(p, column, 1, picked);
        }
    }
}

FADE_INLINE void multiply_loop(const map_product *p)
{
    if (p->picks) {
        strips(p, true);
    } else {
        strips(p, false);
    }
}
FADE_KERNEL(multiply, multiply_loop, (const map_product *p), (p))

void map_multiply(const map_product *product)
{
    multiply(product);
}

FADE_INLINE void split_loop(float *restrict re, float *restrict im, const float *values,
                            const float *factors, const float *weights, size_t n, double *energy)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t i = 0; i < n; i++) {
        const float a = values[2 * i], b = values[2 * i + 1];
        re[i] = a * factors[2 * i] - b * factors[2 * i + 1];
        im[i] = a * factors[2 * i + 1] + b * factors[2 * i];
        total += (double)(weights[i] * (a * a + b * b));
    }
    *energy = total;
}
FADE_KERNEL(split, split_loop,
            (float *re, float *im, const float *values, const float *factors, const float *weights,
             size_t n, double *energy),
            (re, im, values, factors, weights, n, energy))

double map_split(float *planar, size_t stride, const fade_cf *values, const fade_cf *factors,
                 const float *weights, size_t n)
{
    double energy = 0;
    split(planar, planar + stride, (const float *)values, (const float *)factors, weights, n,
          &energy);
    return energy;
}

FADE_INLINE void join_loop(float *restrict out, const float *re, const float *im, const float *ramp,
                           size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[2 * i] = re[i] * ramp[2 * i] + im[i] * ramp[2 * i + 1];
        out[2 * i + 1] = im[i] * ramp[2 * i] - re[i] * ramp[2 * i + 1];
    }
}
FADE_KERNEL(join, join_loop,
            (float *out, const float *re, const float *im, const float *ramp, size_t n),
            (out, re, im, ramp, n))

void map_join(fade_cf *out, const float *planar, size_t stride, const fade_cf *ramp, size_t n)
{
    join((float *)out, planar, planar + stride, (const float *)ramp, n);
}

FADE_INLINE void blend_rows(fade_cf *restrict out, size_t n, const fade_cf *restrict rows,
                            size_t stride, const float *restrict shares, size_t n_rows,
                            fade_cf turn)
{
    const float re = crealf(turn), im = cimagf(turn);
    const floats crossed = {-im, im, -im, im, -im, im, -im, im};
    size_t k = 0;
    for (; k + MAP_LANES / 2 <= n; k += MAP_LANES / 2) {
        floats sum = shares[0] * *(const floats *)(rows + k);
        for (size_t i = 1; i < n_rows; i++) {
            sum += shares[i] * *(const floats *)(rows + i * stride + k);
        }
        *(floats *)(out + k) =
            re * sum + crossed * __builtin_shufflevector(sum, sum, 1, 0, 3, 2, 5, 4, 7, 6);
    }
    for (; k < n; k++) {
        fade_cf sum = 0;
        for (size_t i = 0; i < n_rows; i++) {
            sum += shares[i] * rows[i * stride + k];
        }
        out[k] = turn * sum;
    }
}

/* Most channels need few rows, and a constant count unrolls the sum. */
FADE_INLINE void blend_loop(fade_cf *out, size_t n, const fade_cf *rows, size_t stride,
                            const float *shares, size_t n_rows, fade_cf turn)
{
    if (n_rows == 2) {
        blend_rows(out, n, rows, stride, shares, 2, turn);
    } else if (n_rows == 3) {
        blend_rows(out, n, rows, stride, shares, 3, turn);
    } else if (n_rows == 4) {
        blend_rows(out, n, rows, stride, shares, 4, turn);
    } else {
        blend_rows(out, n, rows, stride, shares, n_rows, turn);
    }
}
FADE_KERNEL(blend, blend_loop,
            (fade_cf * out, size_t n, const fade_cf *rows, size_t stride, const float *shares,
             size_t n_rows, fade_cf turn),
            (out, n, rows, stride, shares, n_rows, turn))

void map_blend(fade_cf *out, size_t n, const fade_cf *rows, size_t stride, const float *shares,
               size_t n_rows, fade_cf turn)
{
    blend(out, n, rows, stride, shares, n_rows, turn);
}

FADE_INLINE void add_loop(float *restrict sum, const float *restrict term, float share, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += share * term[i];
    }
}
FADE_KERNEL(add, add_loop, (float *sum, const float *term, float share, size_t n),
            (sum, term, share, n))

void map_add(float *sum, const float *term, float share, size_t n)
{
    add(sum, term, share, n);
}
