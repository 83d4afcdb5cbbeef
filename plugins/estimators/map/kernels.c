#include "kernels.h"

#include <fadescope/vector.h>

/* As many sums as leave room for their operands in registers. AVX2 has 16 of 8 lanes, and NEON 32
 * of
 * 4. SSE2 has 16 of 4, and overwrites an operand. */
#if defined(FADE_BASELINE)
enum { BLOCK_ROWS = 4, BLOCK_COLUMNS = MAP_LANES };
#else
enum { BLOCK_ROWS = 4, BLOCK_COLUMNS = MAP_PANEL };
#endif
enum { BLOCK_VECTORS = BLOCK_COLUMNS / FADE_LANES };

/* The last three arguments are constants at each call, so the sums stay in registers. */
FADE_INLINE void block(const map_product *p, size_t row, size_t column, size_t n_rows,
                       size_t n_vectors, bool picked)
{
    fade_vec sums[BLOCK_ROWS][BLOCK_VECTORS] = {{{0}}};
    const float *panel = map_entry(p->matrix, 0, column), *in = p->in + row * p->in_stride;
    const size_t in_stride = p->in_stride, out_stride = p->out_stride;
    for (size_t d = 0; d < p->depth; d++) {
        const size_t at = picked ? p->picks[d] - p->first_pick : d;
        const fade_vec *terms = (const fade_vec *)(panel + at * MAP_PANEL);
#pragma GCC unroll 4
        for (size_t r = 0; r < n_rows; r++) {
#pragma GCC unroll 6
            for (size_t v = 0; v < n_vectors; v++) {
                sums[r][v] += in[r * in_stride + d] * terms[v];
            }
        }
    }
    float *out = p->out + row * out_stride + column;
#pragma GCC unroll 4
    for (size_t r = 0; r < n_rows; r++) {
#pragma GCC unroll 6
        for (size_t v = 0; v < n_vectors; v++) {
            *(fade_vec *)(out + r * out_stride + v * FADE_LANES) = sums[r][v];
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
    for (size_t column = 0; column < p->width; column += BLOCK_COLUMNS) {
        const size_t left = map_padded(p->width - column);
        if (left >= BLOCK_COLUMNS) {
            strip(p, column, BLOCK_VECTORS, picked);
        } else if (left == 2 * MAP_LANES) {
            strip(p, column, 2 * MAP_LANES / FADE_LANES, picked);
        } else {
            strip(p, column, MAP_LANES / FADE_LANES, picked);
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
FADE_VECTOR_KERNEL(map_multiply, multiply_loop, (const map_product *product), (product))

FADE_INLINE void split_loop(float *restrict planar, size_t stride, const fade_cf *in,
                            const fade_cf *by, const float *weights, size_t n, double *energy)
{
    const float *values = (const float *)in, *factors = (const float *)by;
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t i = 0; i < n; i++) {
        const float a = values[2 * i], b = values[2 * i + 1];
        planar[i] = a * factors[2 * i] - b * factors[2 * i + 1];
        planar[stride + i] = a * factors[2 * i + 1] + b * factors[2 * i];
        total += (double)(weights[i] * (a * a + b * b));
    }
    *energy += total;
}
FADE_VECTOR_KERNEL(map_split, split_loop,
                   (float *planar, size_t stride, const fade_cf *values, const fade_cf *factors,
                    const float *weights, size_t n, double *energy),
                   (planar, stride, values, factors, weights, n, energy))

FADE_INLINE void join_loop(fade_cf *restrict row, const float *planar, size_t stride,
                           const fade_cf *by, size_t n)
{
    const float *re = planar, *im = planar + stride, *ramp = (const float *)by;
    float *out = (float *)row;
    for (size_t i = 0; i < n; i++) {
        out[2 * i] = re[i] * ramp[2 * i] + im[i] * ramp[2 * i + 1];
        out[2 * i + 1] = im[i] * ramp[2 * i] - re[i] * ramp[2 * i + 1];
    }
}
FADE_VECTOR_KERNEL(map_join, join_loop,
                   (fade_cf * out, const float *planar, size_t stride, const fade_cf *ramp,
                    size_t n),
                   (out, planar, stride, ramp, n))

FADE_INLINE void blend_rows(fade_cf *restrict out, size_t n, const fade_cf *restrict rows,
                            size_t stride, const float *restrict shares, size_t n_rows,
                            fade_cf rotation)
{
    const float re = crealf(rotation), im = cimagf(rotation);
    const fade_vec crossed = fade_vec_of_pair(-im, im);
    size_t k = 0;
    for (; k + FADE_CF_LANES <= n; k += FADE_CF_LANES) {
        fade_vec sum = shares[0] * *(const fade_vec *)(rows + k);
        for (size_t i = 1; i < n_rows; i++) {
            sum += shares[i] * *(const fade_vec *)(rows + i * stride + k);
        }
        *(fade_vec *)(out + k) = re * sum + crossed * fade_vec_swap(sum);
    }
    for (; k < n; k++) {
        fade_cf sum = 0;
        for (size_t i = 0; i < n_rows; i++) {
            sum += shares[i] * rows[i * stride + k];
        }
        out[k] = rotation * sum;
    }
}

/* Most channels need few rows, and a constant count unrolls the sum. */
FADE_INLINE void blend_loop(fade_cf *out, size_t n, const fade_cf *rows, size_t stride,
                            const float *shares, size_t n_rows, fade_cf rotation)
{
    if (n_rows == 2) {
        blend_rows(out, n, rows, stride, shares, 2, rotation);
    } else if (n_rows == 3) {
        blend_rows(out, n, rows, stride, shares, 3, rotation);
    } else if (n_rows == 4) {
        blend_rows(out, n, rows, stride, shares, 4, rotation);
    } else {
        blend_rows(out, n, rows, stride, shares, n_rows, rotation);
    }
}
FADE_VECTOR_KERNEL(map_blend, blend_loop,
                   (fade_cf * out, size_t n, const fade_cf *rows, size_t stride,
                    const float *shares, size_t n_rows, fade_cf rotation),
                   (out, n, rows, stride, shares, n_rows, rotation))

FADE_INLINE void add_loop(float *restrict sum, const float *restrict term, float share, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += share * term[i];
    }
}
FADE_VECTOR_KERNEL(map_add, add_loop, (float *sum, const float *term, float share, size_t n),
                   (sum, term, share, n))

/* Neighbouring points overlap on the grid and would wait for each other's stores, so the points
 * are taken in strides. */
FADE_INLINE void spread_loop(const map_gridding *g, const fade_cf *values, size_t n,
                             const uint32_t *picks, ptrdiff_t offset)
{
    enum { STRIDE = 7 };
    for (size_t start = 0; start < STRIDE; start++) {
        for (size_t i = start; i < n; i += STRIDE) {
            const size_t point = picks ? (size_t)(picks[i] + offset) : i;
            const fade_cf value = values[i] * g->factors[point];
            const fade_vec repeated = fade_vec_of_pair(crealf(value), cimagf(value));
            const fade_vec *weights = (const fade_vec *)(g->weights + point * 2 * MAP_TAPS);
            fade_vec *grid = (fade_vec *)(g->grid + g->first_tap[point]);
            for (size_t v = 0; v < MAP_TAPS / FADE_CF_LANES; v++) {
                grid[v] += repeated * weights[v];
            }
        }
    }
}
FADE_VECTOR_KERNEL(map_spread, spread_loop,
                   (const map_gridding *g, const fade_cf *values, size_t n, const uint32_t *picks,
                    ptrdiff_t offset),
                   (g, values, n, picks, offset))
