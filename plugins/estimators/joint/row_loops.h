/* The loops of rows.h, on a fade_vec or, with ROWS_OF_16_LANES, on AVX-512's whole registers.
 * ROW_SUMS is half the registers. ROW_PARTS doubles each real part (0) or imaginary part (1). */
#ifndef JOINT_ROW_LOOPS_H
#define JOINT_ROW_LOOPS_H

#include "rows.h"

#include <fadescope/vector.h>

#ifdef ROWS_OF_16_LANES
typedef float row_vec FADE_VECTOR_OF(16);
enum { ROW_SUMS = 16 };
#define ROW_PARTS(x, i)                                                                            \
    __builtin_shufflevector(x, x, i, i, (i) + 2, (i) + 2, (i) + 4, (i) + 4, (i) + 6, (i) + 6,      \
                            (i) + 8, (i) + 8, (i) + 10, (i) + 10, (i) + 12, (i) + 12, (i) + 14,    \
                            (i) + 14)

FADE_INLINE row_vec row_times_j(row_vec x)
{
    return (row_vec){-1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1} *
           __builtin_shufflevector(x, x, 1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
}

/* The conjugates, in reverse order. */
FADE_INLINE row_vec row_mirror(row_vec x)
{
    return __builtin_shufflevector(x, -x, 14, 31, 12, 29, 10, 27, 8, 25, 6, 23, 4, 21, 2, 19, 0,
                                   17);
}

FADE_INLINE fade_cf row_sum(row_vec x)
{
    return fade_vec_complex_sum(__builtin_shufflevector(x, x, 0, 1, 2, 3, 4, 5, 6, 7) +
                                __builtin_shufflevector(x, x, 8, 9, 10, 11, 12, 13, 14, 15));
}
#else
typedef fade_vec row_vec;
enum { ROW_SUMS = 8 };
#define ROW_PARTS(x, i)                                                                            \
    FADE_SHUFFLE(x, x, (i, i, (i) + 2, (i) + 2),                                                   \
                 (i, i, (i) + 2, (i) + 2, (i) + 4, (i) + 4, (i) + 6, (i) + 6))
#define row_times_j fade_vec_times_j
#define row_sum fade_vec_complex_sum

FADE_INLINE row_vec row_mirror(row_vec x)
{
    return fade_vec_of_pair(1, -1) * FADE_SHUFFLE(x, x, (2, 3, 0, 1), (6, 7, 4, 5, 2, 3, 0, 1));
}
#endif

#define ROW_VALUES (sizeof(row_vec) / sizeof(fade_cf))
/* A complex sum takes two vectors: the products with the real part, and with the imaginary. */
enum { BLOCK = ROW_SUMS / 2 };

/* See fade_vec_load_once. */
FADE_INLINE row_vec row_load(const fade_cf *from)
{
    return *(const volatile row_vec *)from;
}

/* `height` rows of `width` vectors; constants, so that the sums stay in registers. */
FADE_INLINE void combine_block(combination c, size_t first, size_t column, size_t height,
                               size_t width)
{
    row_vec by_re[BLOCK] = {{0}}, by_im[BLOCK] = {{0}};
    for (size_t i = 0; i < c.k; i++) {
        for (size_t v = 0; v < width; v++) {
            const row_vec x = row_load(c.rows + i * c.n + column + ROW_VALUES * v);
            for (size_t row = 0; row < height; row++) {
                const fade_cf *coef = c.coefs + (first + row) * c.coef_stride + i;
                by_re[row * width + v] += x * crealf(*coef);
                by_im[row * width + v] += x * cimagf(*coef);
            }
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < height * width; i++) {
        const size_t start = (first + i / width) * c.n, at = column + ROW_VALUES * (i % width);
        const row_vec re = by_re[i], im = row_times_j(by_im[i]);
        if (c.mirrored) {
            fade_cf *middle = c.out + 2 * start + c.n;
            *(row_vec *)(middle + at) = re + im;
            *(row_vec *)(middle - at - ROW_VALUES) = row_mirror(re - im);
        } else {
            *(row_vec *)(c.out + start + at) =
                c.base ? re + im + row_load(c.base + start + at) : re + im;
        }
    }
}

FADE_INLINE void combine_band(combination c, size_t first, size_t height, size_t width)
{
    size_t column = 0;
    for (; column + width * ROW_VALUES <= c.n; column += width * ROW_VALUES) {
        combine_block(c, first, column, height, width);
    }
    for (; column < c.n; column += ROW_VALUES) {
        combine_block(c, first, column, height, 1);
    }
}

FADE_INLINE void combine_all(combination c, bool mirrored)
{
    c.mirrored = mirrored;
    size_t row = 0;
    for (; row + BLOCK / 2 <= c.m; row += BLOCK / 2) {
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

/* `height` rows against `count` vectors; constants again. */
FADE_INLINE void correlate_block(fade_cf *const out[], size_t first, const fade_cf *rows,
                                 const fade_cf *const x[], size_t n, size_t height, size_t count)
{
    row_vec by_re[BLOCK] = {{0}}, by_im[BLOCK] = {{0}};
    for (size_t i = 0; i < n; i += ROW_VALUES) {
        row_vec re[2], im[2];
        for (size_t j = 0; j < count; j++) {
            const row_vec y = row_load(x[j] + i);
            re[j] = ROW_PARTS(y, 0);
            im[j] = ROW_PARTS(y, 1);
        }
        for (size_t row = 0; row < height; row++) {
            const row_vec value = row_load(rows + (first + row) * n + i);
            for (size_t j = 0; j < count; j++) {
                by_re[j * height + row] += value * re[j];
                by_im[j * height + row] += value * im[j];
            }
        }
    }
    for (size_t j = 0; j < count; j++) {
        for (size_t row = 0; row < height; row++) {
            out[j][first + row] =
                row_sum(by_re[j * height + row] - row_times_j(by_im[j * height + row]));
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

#endif
