/* With G = H^H H and C = (G + noise I)^-1, the MMSE estimate C H^H y has gain 1 - noise C_ii on
 * layer i. Dividing that out leaves an SINR of gain / (1 - gain). No product here is of higher
 * order than a power, so any scale of input fits a float.
 *
 * Each lane holds one element. The loops over layers unroll, since their bound is a constant. */
#include "equalise.h"
#include "mimo_noise.h"

typedef struct {
    fade_vec re, im;
} complex_lanes;

typedef struct {
    complex_lanes gram[MIMO_MAX_LAYERS][MIMO_MAX_LAYERS]; /* the lower triangle of G */
    complex_lanes matched[MIMO_MAX_LAYERS];               /* H^H y */
} normal_equations;

/* Before `unbias`, the symbol is a multiple of the one sent and
 * `power` is that multiple. After it, `power` is the SINR. */
typedef struct {
    complex_lanes symbol;
    fade_vec power;
} layer_result;

FADE_INLINE complex_lanes load(const fade_cf *from)
{
    const fade_vec a = fade_vec_load(from), b = fade_vec_load(from + FADE_CF_LANES);
    return (complex_lanes){fade_vec_reals(a, b), fade_vec_imags(a, b)};
}

FADE_INLINE complex_lanes scaled(complex_lanes a, fade_vec factor)
{
    return (complex_lanes){a.re * factor, a.im * factor};
}

/* sum + conj(a) b */
FADE_INLINE complex_lanes plus_conjugate_product(complex_lanes sum, complex_lanes a,
                                                 complex_lanes b)
{
    return (complex_lanes){sum.re + a.re * b.re + a.im * b.im, sum.im + a.re * b.im - a.im * b.re};
}

/* sum - conj(a) b */
FADE_INLINE complex_lanes minus_conjugate_product(complex_lanes sum, complex_lanes a,
                                                  complex_lanes b)
{
    return (complex_lanes){sum.re - a.re * b.re - a.im * b.im, sum.im - a.re * b.im + a.im * b.re};
}

/* sum - a b */
FADE_INLINE complex_lanes minus_product(complex_lanes sum, complex_lanes a, complex_lanes b)
{
    return (complex_lanes){sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
}

FADE_INLINE complex_lanes accumulate(bool first, complex_lanes sum, complex_lanes a,
                                     complex_lanes b)
{
    return first ? (complex_lanes){a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re}
                 : plus_conjugate_product(sum, a, b);
}

FADE_INLINE void add_antenna(size_t n, const mimo_grid *grid, size_t rx, size_t at,
                             normal_equations *e)
{
    const complex_lanes y = load(grid->received + rx * grid->stride + at);
    complex_lanes h[MIMO_MAX_LAYERS];
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        h[i] = load(grid->channel + (i * grid->n_rx + rx) * grid->stride + at);
        e->matched[i] = accumulate(rx == 0, e->matched[i], h[i], y);
#pragma GCC unroll 4
        for (size_t j = 0; j <= i; j++) {
            e->gram[i][j] = accumulate(rx == 0, e->gram[i][j], h[i], h[j]);
        }
    }
}

/* For two layers, each is what is left once the other is eliminated. */
FADE_INLINE void separate_pair(const mimo_grid *grid, const normal_equations *e, layer_result *r)
{
    const fade_vec first = e->gram[0][0].re, second = e->gram[1][1].re;
    const complex_lanes cross = e->gram[1][0], *m = e->matched;
    const complex_lanes down = scaled(cross, 1 / (first + grid->noise));
    const complex_lanes up = scaled(cross, 1 / (second + grid->noise));
    r[0].symbol = minus_conjugate_product(m[0], up, m[1]);
    r[1].symbol = minus_product(m[1], down, m[0]);
    r[0].power = first - up.re * cross.re - up.im * cross.im;
    r[1].power = second - down.re * cross.re - down.im * cross.im;
}

/* Gaussian elimination of G + noise I = L D L^H. Leaves L^-1 H^H y in `matched`, and gives 1 / D
 * and the part of L^-1 below its diagonal. */
FADE_INLINE void eliminate(size_t n, fade_vec noise, normal_equations *e, fade_vec *inverse_pivots,
                           complex_lanes inverse[][MIMO_MAX_LAYERS])
{
#pragma GCC unroll 4
    for (size_t k = 0; k < n; k++) {
        e->gram[k][k].re = fade_vec_max(e->gram[k][k].re, fade_vec_of(0));
        inverse_pivots[k] = 1 / (noise + e->gram[k][k].re);
#pragma GCC unroll 4
        for (size_t i = k + 1; i < n; i++) {
            const complex_lanes factor = scaled(e->gram[i][k], inverse_pivots[k]);
            e->matched[i] = minus_product(e->matched[i], factor, e->matched[k]);
            inverse[i][k] = (complex_lanes){-factor.re, -factor.im};
#pragma GCC unroll 4
            for (size_t j = 0; j <= i; j++) {
                if (j < k) {
                    inverse[i][j] = minus_product(inverse[i][j], factor, inverse[k][j]);
                } else if (j == i) {
                    e->gram[i][i].re -= factor.re * e->gram[i][k].re + factor.im * e->gram[i][k].im;
                } else if (j > k) {
                    e->gram[i][j] = minus_conjugate_product(e->gram[i][j], e->gram[j][k], factor);
                }
            }
        }
    }
}

FADE_INLINE void separate_any(size_t n, const mimo_grid *grid, normal_equations *e,
                              layer_result *results)
{
    fade_vec inverse_pivots[MIMO_MAX_LAYERS];
    complex_lanes inverse[MIMO_MAX_LAYERS][MIMO_MAX_LAYERS];
    eliminate(n, fade_vec_of(grid->noise), e, inverse_pivots, inverse);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        complex_lanes estimate = scaled(e->matched[i], inverse_pivots[i]);
        fade_vec leak = {0};
#pragma GCC unroll 4
        for (size_t k = i + 1; k < n; k++) {
            const complex_lanes weight = scaled(inverse[k][i], inverse_pivots[k]);
            estimate = plus_conjugate_product(estimate, weight, e->matched[k]);
            leak += weight.re * inverse[k][i].re + weight.im * inverse[k][i].im;
        }
        /* The gain is written so that it does not cancel for a weak layer. */
        const fade_vec gain = e->gram[i][i].re * inverse_pivots[i] - grid->noise * leak;
        const fade_vec inverse_diagonal = 1 / (inverse_pivots[i] + leak);
        results[i] = (layer_result){scaled(estimate, inverse_diagonal), gain * inverse_diagonal};
    }
}

/* The floor keeps a layer that is not received finite. */
FADE_INLINE layer_result unbias(const mimo_grid *grid, layer_result r)
{
    const fade_vec power = fade_vec_max(r.power, fade_vec_of(grid->noise * 1e-12F));
    return (layer_result){scaled(r.symbol, 1 / power), power * (1 / grid->noise)};
}

FADE_INLINE void store_pair(const layer_result *r, fade_cf *symbols, float *sinrs)
{
    const fade_vec a[2] = {fade_vec_zip_low(r[0].symbol.re, r[0].symbol.im),
                           fade_vec_zip_high(r[0].symbol.re, r[0].symbol.im)};
    const fade_vec b[2] = {fade_vec_zip_low(r[1].symbol.re, r[1].symbol.im),
                           fade_vec_zip_high(r[1].symbol.re, r[1].symbol.im)};
#pragma GCC unroll 2
    for (size_t half = 0; half < 2; half++, symbols += FADE_LANES) {
        const fade_vec even =
            FADE_SHUFFLE(a[half], b[half], (0, 1, 4, 5), (0, 1, 8, 9, 4, 5, 12, 13));
        const fade_vec odd =
            FADE_SHUFFLE(a[half], b[half], (2, 3, 6, 7), (2, 3, 10, 11, 6, 7, 14, 15));
        fade_vec_store(symbols, FADE_SHUFFLE(even, odd, (0, 1, 2, 3), (0, 1, 2, 3, 8, 9, 10, 11)));
        fade_vec_store(symbols + FADE_CF_LANES,
                       FADE_SHUFFLE(even, odd, (4, 5, 6, 7), (4, 5, 6, 7, 12, 13, 14, 15)));
    }
    fade_vec_store(sinrs, fade_vec_zip_low(r[0].power, r[1].power));
    fade_vec_store(sinrs + FADE_LANES, fade_vec_zip_high(r[0].power, r[1].power));
}

FADE_INLINE void store_any(size_t n, const layer_result *r, fade_cf *symbols, float *sinrs)
{
    static const size_t element_in_lane[FADE_LANES] = {
        FADE_BY_WIDTH((0, 1, 2, 3), (0, 1, 4, 5, 2, 3, 6, 7))};
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < FADE_LANES; lane++) {
            const size_t at = element_in_lane[lane] * n + i;
            symbols[at] = CMPLXF(r[i].symbol.re[lane], r[i].symbol.im[lane]);
            sinrs[at] = r[i].power[lane];
        }
    }
}

FADE_INLINE void separate(size_t n, const mimo_grid *grid, size_t at, layer_result *results)
{
    normal_equations e = {0};
    add_antenna(n, grid, 0, at, &e);
    for (size_t rx = 1; rx < grid->n_rx; rx++) {
        add_antenna(n, grid, rx, at, &e);
    }
    if (n == 2) {
        separate_pair(grid, &e, results);
    } else {
        separate_any(n, grid, &e, results);
    }
}

FADE_INLINE void store(size_t n, const mimo_grid *grid, const layer_result *results,
                       fade_cf *symbols, float *sinrs)
{
    layer_result unbiased[MIMO_MAX_LAYERS];
#pragma GCC unroll 4
    for (size_t layer = 0; layer < n; layer++) {
        unbiased[layer] = unbias(grid, results[layer]);
    }
    if (n == 2) {
        store_pair(unbiased, symbols, sinrs);
    } else {
        store_any(n, unbiased, symbols, sinrs);
    }
}

/* Two loops, since a processor cannot overlap the iterations of one long chain of divisions. */
FADE_INLINE void run_layers(size_t n, mimo_grid grid, size_t first, size_t count, fade_cf *symbols,
                            float *sinrs)
{
    enum { BATCH = 15 };
    layer_result results[BATCH * MIMO_MAX_LAYERS];
    for (size_t done = 0; done < count; done += BATCH * FADE_LANES) {
        const size_t batch =
            (count - done) / FADE_LANES < BATCH ? (count - done) / FADE_LANES : BATCH;
        for (size_t i = 0; i < batch; i++) {
            separate(n, &grid, first + done + i * FADE_LANES, results + i * n);
        }
        for (size_t i = 0; i < batch; i++) {
            const size_t at = (done + i * FADE_LANES) * n;
            store(n, &grid, results + i * n, symbols + at, sinrs + at);
        }
    }
}

FADE_INLINE void run_loop(const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols,
                          float *sinrs)
{
    if (grid->n_layers == 1) {
        run_layers(1, *grid, first, count, symbols, sinrs);
    } else if (grid->n_layers == 2 && grid->n_rx == 2) {
        mimo_grid square = *grid;
        square.n_rx = 2; /* a constant, so that the commonest case has no inner loop */
        run_layers(2, square, first, count, symbols, sinrs);
    } else if (grid->n_layers == 2) {
        run_layers(2, *grid, first, count, symbols, sinrs);
    } else if (grid->n_layers == 3) {
        run_layers(3, *grid, first, count, symbols, sinrs);
    } else {
        run_layers(4, *grid, first, count, symbols, sinrs);
    }
}
FADE_VECTOR_KERNEL(equalise, run_loop,
                   (const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols,
                    float *sinrs),
                   (grid, first, count, symbols, sinrs))

FADE_INLINE void total_loop(const float *values, size_t n, double *total)
{
    enum { BLOCK = 10 * FADE_LANES };
    size_t i = 0;
    for (; i + BLOCK <= n; i += BLOCK) {
        fade_vec sum = fade_vec_load(values + i);
#pragma GCC unroll 10
        for (size_t j = FADE_LANES; j < BLOCK; j += FADE_LANES) {
            sum += fade_vec_load(values + i + j);
        }
        *total += fade_vec_sum(sum);
    }
    for (; i < n; i++) {
        *total += values[i];
    }
}
FADE_VECTOR_KERNEL(add_up, total_loop,
                   (const float *restrict values, size_t n, double *restrict total),
                   (values, n, total))
