#include "rows.h"

#include <fadescope/vector.h>

#include <string.h>

/* Complex sums that are kept at once. Each takes two vectors, for the products with the real and
 * with the imaginary parts, and together they take half the registers. */
enum { BLOCK = FADE_LANES == 16 ? 8 : 4 };
/* With 16 lanes, a row may end on half a vector. That half is loaded into both. */
enum { WHOLE = FADE_CF_LANES, SHORTEST = FADE_LANES == 16 ? WHOLE / 2 : WHOLE };

FADE_INLINE fade_vec load_values(const fade_cf *from, size_t count)
{
#if FADE_LANES == 16
    if (count < WHOLE) {
        const fade_vec8 half = *(const fade_vec8 *)from;
        return __builtin_shufflevector(half, half, 0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7);
    }
#endif
    (void)count;
    return fade_vec_load_once(from);
}

FADE_INLINE void store_values(fade_cf *to, fade_vec x, size_t count)
{
    if (count < WHOLE) {
        memcpy(to, &x, count * sizeof *to);
    } else {
        fade_vec_store(to, x);
    }
}

/* The conjugates, in reverse order. */
FADE_INLINE fade_vec mirror(fade_vec x)
{
    x *= fade_vec_of_pair(1, -1);
#if FADE_LANES == 16
    return __builtin_shufflevector(x, x, 14, 15, 12, 13, 10, 11, 8, 9, 6, 7, 4, 5, 2, 3, 0, 1);
#else
    return FADE_SHUFFLE(x, x, (2, 3, 0, 1), (6, 7, 4, 5, 2, 3, 0, 1));
#endif
}

/* `height` rows of `width` vectors of `count` values; constants, so that the sums stay in
 * registers. */
FADE_INLINE void combine_block(combination c, size_t first, size_t column, size_t height,
                               size_t width, size_t count)
{
    fade_vec by_re[BLOCK] = {{0}}, by_im[BLOCK] = {{0}};
    for (size_t i = 0; i < c.k; i++) {
        for (size_t v = 0; v < width; v++) {
            const fade_vec x = load_values(c.rows + i * c.n + column + v * count, count);
            for (size_t row = 0; row < height; row++) {
                const fade_cf *coef = c.coefs + (first + row) * c.coef_stride + i;
                by_re[row * width + v] += x * crealf(*coef);
                by_im[row * width + v] += x * cimagf(*coef);
            }
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < height * width; i++) {
        const size_t start = (first + i / width) * c.n, at = column + i % width * count;
        const fade_vec re = by_re[i], im = fade_vec_times_j(by_im[i]);
        if (c.mirrored) {
            fade_cf *middle = c.out + 2 * start + c.n;
            store_values(middle + at, re + im, count);
            store_values(middle - at - count, mirror(re - im), count);
        } else {
            store_values(c.out + start + at,
                         c.base ? re + im + load_values(c.base + start + at, count) : re + im,
                         count);
        }
    }
}

FADE_INLINE void combine_band(combination c, size_t first, size_t height, size_t width)
{
    size_t column = 0;
    for (; column + width * WHOLE <= c.n; column += width * WHOLE) {
        combine_block(c, first, column, height, width, WHOLE);
    }
    for (; column + WHOLE <= c.n; column += WHOLE) {
        combine_block(c, first, column, height, 1, WHOLE);
    }
    if (SHORTEST < WHOLE && column < c.n) {
        combine_block(c, first, column, height, 1, SHORTEST);
    }
}

FADE_INLINE void combine_all(combination c, bool mirrored)
{
    c.mirrored = mirrored;
    size_t row = 0;
    /* SSE2 spreads a coefficient over a vector by a shuffle, so there it serves the most vectors.
     */
    for (; FADE_LANES > 4 && row + BLOCK / 2 <= c.m; row += BLOCK / 2) {
        combine_band(c, row, BLOCK / 2, 2);
    }
    for (; row < c.m; row++) {
        combine_band(c, row, 1, 4);
    }
}

/* The constant takes the test out of the inner loops. */
FADE_INLINE void combine_loop(const combination *c)
{
    if (c->mirrored) {
        combine_all(*c, true);
    } else {
        combine_all(*c, false);
    }
}
FADE_WIDE_VECTOR_KERNEL(combine, combine_loop, (const combination *c), (c))

/* `height` rows against `count` vectors; constants again. */
FADE_INLINE void correlate_block(fade_cf *const out[], size_t first, const fade_cf *rows,
                                 const fade_cf *const x[], size_t n, size_t height, size_t count)
{
    fade_vec straight[BLOCK] = {{0}}, crossed[BLOCK] = {{0}};
    for (size_t i = 0; i < n; i += FADE_CF_LANES) {
        fade_vec y[2], swapped[2];
        for (size_t j = 0; j < count; j++) {
            y[j] = fade_vec_load_once(x[j] + i);
            swapped[j] = fade_vec_swap(y[j]);
        }
        for (size_t row = 0; row < height; row++) {
            const fade_vec value = fade_vec_load_once(rows + (first + row) * n + i);
            for (size_t j = 0; j < count; j++) {
                straight[j * height + row] += value * y[j];
                crossed[j * height + row] += value * swapped[j];
            }
        }
    }
    for (size_t j = 0; j < count; j++) {
        for (size_t row = 0; row < height; row++) {
            out[j][first + row] = fade_vec_sums(
                straight[j * height + row], crossed[j * height + row] * fade_vec_of_pair(-1, 1));
        }
    }
}

FADE_INLINE void correlate_all(fade_cf *const out[], const fade_cf *rows, const fade_cf *const x[],
                               size_t k, size_t n, size_t height, size_t count)
{
    size_t row = 0;
    for (; row + height <= k; row += height) {
        correlate_block(out, row, rows, x, n, height, count);
    }
    if (k - row >= 2) {
        correlate_block(out, row, rows, x, n, 2, count);
        row += 2;
    }
    if (row < k) {
        correlate_block(out, row, rows, x, n, 1, count);
    }
}

/* With `y` NULL there is only the first correlation. */
FADE_INLINE void correlate_loop(fade_cf *with_x, fade_cf *with_y, const fade_cf *rows,
                                const fade_cf *x, const fade_cf *y, size_t k, size_t n)
{
    fade_cf *const out[] = {with_x, with_y};
    const fade_cf *const both[] = {x, y};
    if (y) {
        correlate_all(out, rows, both, k, n, BLOCK / 2, 2);
    } else {
        correlate_all(out, rows, both, k, n, 4, 1);
    }
}
FADE_WIDE_VECTOR_KERNEL(correlate_twice, correlate_loop,
                        (fade_cf * with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                         const fade_cf *y, size_t k, size_t n),
                        (with_x, with_y, rows, x, y, k, n))
