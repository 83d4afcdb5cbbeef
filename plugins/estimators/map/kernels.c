#include "kernels.h"

#include <fadescope/vector.h>

#include <float.h>
#include <math.h>

/* As many sums as leave room for their operands in registers: AVX2 has 16 of 8 lanes, and NEON 32
 * of 4. SSE2 has 16 of 4, and needs a shuffle to broadcast a factor, so there two rows take a whole
 * panel. Its product overwrites an operand, and a fresh load costs less than keeping a copy. */
enum { BLOCK_ROWS = 4, BLOCK_VECTORS = MAP_PANEL / FADE_LANES };
#if defined(FADE_BASELINE)
enum { MOST_SUMS = 12 };
#define LOAD_TERM fade_vec_load_once
#else
enum { MOST_SUMS = BLOCK_ROWS * BLOCK_VECTORS };
#define LOAD_TERM fade_vec_load
#endif

/* The last three arguments are constants at each call, so the sums stay in registers. */
FADE_INLINE void block(const map_product *p, const float *panel, const float *in, float *out,
                       size_t n_rows, size_t n_vectors, bool picked)
{
    fade_vec sums[BLOCK_ROWS][BLOCK_VECTORS] = {{{0}}};
    for (size_t d = 0; d < p->depth; d++) {
        const float *terms = panel + (picked ? p->picks[d] - p->first_pick : d) * MAP_PANEL;
#pragma GCC unroll 4
        for (size_t r = 0; r < n_rows; r++) {
            const float factor = in[r * p->in_stride + d];
#pragma GCC unroll 6
            for (size_t v = 0; v < n_vectors; v++) {
                sums[r][v] += factor * LOAD_TERM(terms + v * FADE_LANES);
            }
        }
    }
#pragma GCC unroll 4
    for (size_t r = 0; r < n_rows; r++) {
#pragma GCC unroll 6
        for (size_t v = 0; v < n_vectors; v++) {
            fade_vec_store(out + r * p->out_stride + v * FADE_LANES, sums[r][v]);
        }
    }
}

FADE_INLINE void strip(const map_product *p, const float *panel, float *out, size_t n_vectors,
                       bool picked)
{
    const float *in = p->in;
    size_t left = p->n_rows;
    for (; BLOCK_ROWS * n_vectors <= MOST_SUMS && left >= BLOCK_ROWS; left -= BLOCK_ROWS) {
        block(p, panel, in, out, BLOCK_ROWS, n_vectors, picked);
        in += BLOCK_ROWS * p->in_stride;
        out += BLOCK_ROWS * p->out_stride;
    }
    for (; left > 0; left -= 2) {
        block(p, panel, in, out, 2, n_vectors, picked);
        in += 2 * p->in_stride;
        out += 2 * p->out_stride;
    }
}

FADE_INLINE void strips(const map_product *p, bool picked)
{
    const float *panel = p->matrix->data;
    const size_t panel_size = p->matrix->n_rows * MAP_PANEL, width = map_padded(p->width);
    size_t column = 0;
    for (; column + MAP_PANEL <= width; column += MAP_PANEL, panel += panel_size) {
        strip(p, panel, p->out + column, BLOCK_VECTORS, picked);
    }
    if (width - column == 2 * MAP_LANES) {
        strip(p, panel, p->out + column, 2 * MAP_LANES / FADE_LANES, picked);
    } else if (width > column) {
        strip(p, panel, p->out + column, MAP_LANES / FADE_LANES, picked);
    }
}

FADE_INLINE void multiply_loop(const map_product *product)
{
    const map_product p = *product; /* or each store could change it */
    if (p.picks) {
        strips(&p, true);
    } else {
        strips(&p, false);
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

/* A rotation is cos (1 + j tan). A few shares stay in registers, where they take in the cosine. */
typedef enum { NO_ROTATION, BY_TANGENT, BY_ROTATION } blend_form;

FADE_INLINE void blend_rows(fade_cf *restrict out, size_t n, const fade_cf *restrict rows,
                            size_t stride, const float *restrict shares, size_t n_rows,
                            fade_cf rotation, blend_form form)
{
    const float cosine = fabsf(crealf(rotation)) > FLT_EPSILON ? crealf(rotation) : FLT_EPSILON;
    const float before = form == BY_TANGENT ? cosine : 1, after = form == BY_TANGENT ? 1 : cosine;
    const fade_vec crossed =
        fade_vec_of_pair(-cimagf(rotation) / before, cimagf(rotation) / before);
    const size_t whole = n - n % FADE_CF_LANES;
#pragma GCC unroll 4
    for (size_t k = 0; k < whole; k += FADE_CF_LANES) {
        fade_vec sum = before * shares[0] * fade_vec_load(rows + k);
        for (size_t i = 1; i < n_rows; i++) {
            sum += before * shares[i] * fade_vec_load(rows + i * stride + k);
        }
        if (form != NO_ROTATION) {
            sum = after * sum + crossed * fade_vec_swap(sum);
        }
        fade_vec_store(out + k, sum);
    }
    for (size_t k = whole; k < n; k++) {
        fade_cf sum = 0;
        for (size_t i = 0; i < n_rows; i++) {
            sum += shares[i] * rows[i * stride + k];
        }
        out[k] = rotation * sum;
    }
}

/* Most channels need few rows, and a constant count unrolls the sum. */
FADE_INLINE void blend_few(fade_cf *out, size_t n, const fade_cf *rows, size_t stride,
                           const float *shares, size_t n_rows, fade_cf rotation, blend_form form)
{
    if (n_rows == 2) {
        blend_rows(out, n, rows, stride, shares, 2, rotation, form);
    } else if (n_rows == 3) {
        blend_rows(out, n, rows, stride, shares, 3, rotation, form);
    } else {
        blend_rows(out, n, rows, stride, shares, 4, rotation, form);
    }
}

FADE_INLINE void blend_loop(fade_cf *out, size_t n, const fade_cf *rows, size_t stride,
                            const float *shares, size_t n_rows, fade_cf rotation)
{
    if (n_rows < 2 || n_rows > 4) {
        blend_rows(out, n, rows, stride, shares, n_rows, rotation, BY_ROTATION);
    } else if (rotation == 1) {
        blend_few(out, n, rows, stride, shares, n_rows, rotation, NO_ROTATION);
    } else {
        blend_few(out, n, rows, stride, shares, n_rows, rotation, BY_TANGENT);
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
