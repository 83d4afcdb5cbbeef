#include "outer_products.h"

#include <fadescope/vector.h>

enum { PREFETCH_SNAPSHOTS = 128 }; /* ahead, since the hardware stops at each page's end */

/* Adds one vector of snapshots. sums[i][j] gathers the real part for j <= i, and sums[j][i] the
 * imaginary.
 */
FADE_INLINE void add_vector(const fade_cf *x, size_t stride, size_t n_rx,
                            fade_vec sums[MAX_DIRECT_RX][MAX_DIRECT_RX])
{
#pragma GCC unroll 8
    for (size_t i = 0; i < n_rx; i++) {
        const fade_vec a = fade_vec_load(x + i * stride);
        const fade_vec swapped = fade_vec_swap(a);
        sums[i][i] += a * a;
#pragma GCC unroll 8
        for (size_t j = 0; j < i; j++) {
            const fade_vec b = fade_vec_load(x + j * stride);
            sums[i][j] += a * b;
            sums[j][i] += swapped * b;
        }
    }
}

/* `n_rx` is a constant wherever this is inlined, so the loops over antennas vanish. */
FADE_INLINE void add_fixed(const fade_cf *x, size_t stride, size_t n, size_t n_rx,
                           double complex *matrix)
{
    fade_vec sums[MAX_DIRECT_RX][MAX_DIRECT_RX];
#pragma GCC unroll 64
    for (size_t i = 0; i < n_rx * n_rx; i++) {
        sums[i / n_rx][i % n_rx] = (fade_vec){0};
    }
    for (size_t t = 0; t < n; t += 2 * FADE_CF_LANES) {
#pragma GCC unroll 8
        for (size_t i = 0; i < n_rx; i++) {
            const uintptr_t ahead =
                (uintptr_t)(x + i * stride + t) + PREFETCH_SNAPSHOTS * sizeof *x;
            /* NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer may not pass the grid's end */
            __builtin_prefetch((const void *)ahead);
        }
        add_vector(x + t, stride, n_rx, sums);
        add_vector(x + t + FADE_CF_LANES, stride, n_rx, sums);
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < n_rx; i++) {
#pragma GCC unroll 8
        for (size_t j = 0; j <= i; j++) {
            const fade_cf im = fade_vec_complex_sum(sums[j][i]);
            matrix[i + j * n_rx] += CMPLX(fade_vec_sum(sums[i][j]), crealf(im) - cimagf(im));
        }
    }
}

FADE_INLINE void add_few_loop(const fade_cf *x, size_t stride, size_t n, size_t n_rx,
                              double complex *matrix)
{
    switch (n_rx) {
    case 2:
        add_fixed(x, stride, n, 2, matrix);
        break;
    case 3:
        add_fixed(x, stride, n, 3, matrix);
        break;
    case 4:
        add_fixed(x, stride, n, 4, matrix);
        break;
    case 5:
        add_fixed(x, stride, n, 5, matrix);
        break;
    case 6:
        add_fixed(x, stride, n, 6, matrix);
        break;
    case 7:
        add_fixed(x, stride, n, 7, matrix);
        break;
    default:
        add_fixed(x, stride, n, MAX_DIRECT_RX, matrix);
    }
}
FADE_VECTOR_KERNEL(add_outer_products, add_few_loop,
                   (const fade_cf *x, size_t stride, size_t n, size_t n_rx, double complex *matrix),
                   (x, stride, n, n_rx, matrix))
