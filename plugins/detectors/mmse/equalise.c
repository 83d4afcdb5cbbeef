/* With G = H^H H / noise and C = (I + G)^-1, the MMSE estimate C H^H y / noise has gain 1 - C_ii on
 * layer i. Dividing that out leaves an error of variance C_ii / (1 - C_ii).
 *
 * Each lane holds one element. The loops over layers unroll, since their bound is a constant. */
#include "equalise.h"
#include "noise.h"

typedef struct {
    lanes re, im;
} complex_lanes;

typedef struct {
    complex_lanes gram[MIMO_MAX_LAYERS][MIMO_MAX_LAYERS]; /* the lower triangle of G */
    complex_lanes matched[MIMO_MAX_LAYERS];               /* H^H y / noise */
} normal_equations;

typedef struct {
    complex_lanes symbol;
    lanes variance;
} layer_result;

/* Lanes hold elements 0 1 4 5 2 3 6 7, an order that takes no shuffle across register halves. */
FADE_INLINE complex_lanes load(const fade_cf *from)
{
    const lanes a = lanes_load(from), b = lanes_load(from + LANES / 2);
    return (complex_lanes){__builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14),
                           __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15)};
}

/* Pairs up a and b for elements 0..3, and for elements 4..7. */
FADE_INLINE lanes zip_low(lanes a, lanes b)
{
    return __builtin_shufflevector(a, b, 0, 8, 1, 9, 4, 12, 5, 13);
}

FADE_INLINE lanes zip_high(lanes a, lanes b)
{
    return __builtin_shufflevector(a, b, 2, 10, 3, 11, 6, 14, 7, 15);
}

FADE_INLINE complex_lanes scaled(complex_lanes a, lanes factor)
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

FADE_INLINE void add_antenna(size_t n, const mimo_grid *grid, size_t rx, size_t at,
                             normal_equations *e)
{
    const complex_lanes y = load(grid->received + rx * grid->stride + at);
    complex_lanes h[MIMO_MAX_LAYERS];
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        h[i] = load(grid->channel + (i * grid->n_rx + rx) * grid->stride + at);
        e->matched[i] = plus_conjugate_product(e->matched[i], h[i], y);
#pragma GCC unroll 4
        for (size_t j = 0; j <= i; j++) {
            e->gram[i][j] = plus_conjugate_product(e->gram[i][j], h[i], h[j]);
        }
    }
}

FADE_INLINE void form_equations(size_t n, const mimo_grid *grid, size_t at, normal_equations *e)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        e->matched[i] = (complex_lanes){0};
#pragma GCC unroll 4
        for (size_t j = 0; j <= i; j++) {
            e->gram[i][j] = (complex_lanes){0};
        }
    }
    for (size_t rx = 0; rx < grid->n_rx; rx++) {
        add_antenna(n, grid, rx, at, e);
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        e->matched[i] = scaled(e->matched[i], lanes_of(grid->precision));
#pragma GCC unroll 4
        for (size_t j = 0; j <= i; j++) {
            e->gram[i][j] = scaled(e->gram[i][j], lanes_of(grid->precision));
        }
    }
}

/* The gain's floor keeps a layer that is not received finite. */
FADE_INLINE layer_result unbias(complex_lanes estimate, lanes gain, lanes loss)
{
    const lanes inverse = 1 / lanes_max(gain, lanes_of(1e-20F));
    return (layer_result){scaled(estimate, inverse), loss * inverse};
}

/* The 2 x 2 inverse by cofactors; det(I + G) cancels. */
FADE_INLINE void solve_pair(const normal_equations *e, layer_result *results)
{
    const lanes first = e->gram[0][0].re, second = e->gram[1][1].re;
    const complex_lanes cross = e->gram[1][0], *m = e->matched;
    const lanes det =
        lanes_max(first * second - cross.re * cross.re - cross.im * cross.im, lanes_of(0));
    results[0] = unbias(minus_conjugate_product(scaled(m[0], second + 1), cross, m[1]), det + first,
                        second + 1);
    results[1] =
        unbias(minus_product(scaled(m[1], first + 1), cross, m[0]), det + second, first + 1);
}

/* Gaussian elimination of I + G = L D L^H. Leaves L^-1 H^H y in `matched`, and gives 1 / D and the
 * part of L^-1 below its diagonal. */
FADE_INLINE void eliminate(size_t n, normal_equations *e, lanes *inverse_pivots,
                           complex_lanes inverse[][MIMO_MAX_LAYERS])
{
#pragma GCC unroll 4
    for (size_t k = 0; k < n; k++) {
        e->gram[k][k].re = lanes_max(e->gram[k][k].re, lanes_of(0));
        inverse_pivots[k] = 1 / (1 + e->gram[k][k].re);
#pragma GCC unroll 4
        for (size_t i = k + 1; i < n; i++) {
            const complex_lanes factor = scaled(e->gram[i][k], inverse_pivots[k]);
            e->matched[i] = minus_product(e->matched[i], factor, e->matched[k]);
            inverse[i][k] = (complex_lanes){-factor.re, -factor.im};
#pragma GCC unroll 4
            for (size_t j = 0; j <= i; j++) {
                if (j < k) {
                    inverse[i][j] = minus_product(inverse[i][j], factor, inverse[k][j]);
                } else if (j > k) {
                    e->gram[i][j] = minus_conjugate_product(e->gram[i][j], e->gram[j][k], factor);
                }
            }
        }
    }
}

FADE_INLINE void solve_any(size_t n, normal_equations *e, layer_result *results)
{
    lanes inverse_pivots[MIMO_MAX_LAYERS];
    complex_lanes inverse[MIMO_MAX_LAYERS][MIMO_MAX_LAYERS];
    eliminate(n, e, inverse_pivots, inverse);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        complex_lanes estimate = scaled(e->matched[i], inverse_pivots[i]);
        lanes leak = {0};
#pragma GCC unroll 4
        for (size_t k = i + 1; k < n; k++) {
            const complex_lanes weight = scaled(inverse[k][i], inverse_pivots[k]);
            estimate = plus_conjugate_product(estimate, weight, e->matched[k]);
            leak += weight.re * inverse[k][i].re + weight.im * inverse[k][i].im;
        }
        /* 1 - C_ii, written so that it does not cancel for a weak layer. */
        const lanes alone = e->gram[i][i].re * inverse_pivots[i];
        const lanes gain = lanes_max(alone - leak, alone * 1e-7F);
        results[i] = unbias(estimate, gain, inverse_pivots[i] + leak);
    }
}

FADE_INLINE void store_pair(const layer_result *r, fade_cf *symbols, float *variances)
{
    const lanes a[2] = {zip_low(r[0].symbol.re, r[0].symbol.im),
                        zip_high(r[0].symbol.re, r[0].symbol.im)};
    const lanes b[2] = {zip_low(r[1].symbol.re, r[1].symbol.im),
                        zip_high(r[1].symbol.re, r[1].symbol.im)};
#pragma GCC unroll 2
    for (size_t half = 0; half < 2; half++, symbols += LANES) {
        const lanes even = __builtin_shufflevector(a[half], b[half], 0, 1, 8, 9, 4, 5, 12, 13);
        const lanes odd = __builtin_shufflevector(a[half], b[half], 2, 3, 10, 11, 6, 7, 14, 15);
        lanes_store(symbols, __builtin_shufflevector(even, odd, 0, 1, 2, 3, 8, 9, 10, 11));
        lanes_store(symbols + LANES / 2,
                    __builtin_shufflevector(even, odd, 4, 5, 6, 7, 12, 13, 14, 15));
    }
    lanes_store(variances, zip_low(r[0].variance, r[1].variance));
    lanes_store(variances + LANES, zip_high(r[0].variance, r[1].variance));
}

FADE_INLINE void store_any(size_t n, const layer_result *r, fade_cf *symbols, float *variances)
{
    static const size_t element_in_lane[LANES] = {0, 1, 4, 5, 2, 3, 6, 7};
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++) {
            const size_t at = element_in_lane[lane] * n + i;
            symbols[at] = CMPLXF(r[i].symbol.re[lane], r[i].symbol.im[lane]);
            variances[at] = r[i].variance[lane];
        }
    }
}

FADE_INLINE void run_layers(size_t n, mimo_grid grid, size_t first, size_t count, fade_cf *symbols,
                            float *variances)
{
    for (size_t i = 0; i < count; i += LANES) {
        normal_equations e;
        layer_result results[MIMO_MAX_LAYERS];
        form_equations(n, &grid, first + i, &e);
        if (n == 2) {
            solve_pair(&e, results);
            store_pair(results, symbols + i * n, variances + i * n);
        } else {
            solve_any(n, &e, results);
            store_any(n, results, symbols + i * n, variances + i * n);
        }
    }
}

FADE_INLINE void run_loop(const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols,
                          float *variances)
{
    if (grid->n_layers == 1) {
        run_layers(1, *grid, first, count, symbols, variances);
    } else if (grid->n_layers == 2) {
        run_layers(2, *grid, first, count, symbols, variances);
    } else if (grid->n_layers == 3) {
        run_layers(3, *grid, first, count, symbols, variances);
    } else {
        run_layers(4, *grid, first, count, symbols, variances);
    }
}
FADE_KERNEL(run, run_loop,
            (const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols, float *variances),
            (grid, first, count, symbols, variances))

void equalise(const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols, float *variances)
{
    run(grid, first, count, symbols, variances);
}
