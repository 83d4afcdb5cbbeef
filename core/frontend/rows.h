/* Rows of values with I and Q parted, for the front end's kernels. */
#ifndef CORE_FRONTEND_ROWS_H
#define CORE_FRONTEND_ROWS_H

#include <fadescope/vector.h>

/* FADE_LANES complex values. */
typedef struct {
    fade_vec re, im;
} row;

/* Which of the values that `parted` reads lies in this lane. */
FADE_INLINE size_t lane_order(size_t lane, size_t lanes)
{
    return lane / 4 * 2 + lane % 2 + (lane & 2 ? lanes / 2 : 0);
}

FADE_INLINE row parted(const fade_cf *from)
{
    const fade_vec low = fade_vec_load(from), high = fade_vec_load(from + FADE_CF_LANES);
    return (row){fade_vec_reals(low, high), fade_vec_imags(low, high)};
}

FADE_INLINE void join(fade_cf *to, row x)
{
    fade_vec_store(to, fade_vec_zip_low(x.re, x.im));
    fade_vec_store(to + FADE_CF_LANES, fade_vec_zip_high(x.re, x.im));
}

FADE_INLINE row times(row a, row b)
{
    return (row){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* Asks for the `size` bytes that start `ahead` of `at`. They need not exist. */
FADE_INLINE void prefetch(const void *at, size_t ahead, size_t size)
{
    enum { CACHE_LINE = 64 };
    for (size_t byte = 0; byte < size; byte += CACHE_LINE) {
        /* NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer may not pass its array's end */
        __builtin_prefetch((const void *)((uintptr_t)at + ahead + byte), 0, 2);
    }
}

typedef float loose_quarter __attribute__((vector_size(16), aligned(1), may_alias));

/* Transposes four words from each of FADE_LANES places, `step` bytes apart. Word i of each goes to
 * columns[i], in the order of lane_order. */
FADE_INLINE void gather_columns(const void *from, size_t step, fade_vec columns[4])
{
    fade_vec x[4];
#pragma GCC unroll 4
    for (size_t r = 0; r < 4; r++) {
        const char *first = (const char *)from + lane_order(r, FADE_LANES) * step;
#define QUARTER(q) (*(const loose_quarter *)(first + 2 * step * (q)))
#define HALF(q) __builtin_shufflevector(QUARTER(q), QUARTER((q) + 1), 0, 1, 2, 3, 4, 5, 6, 7)
#if FADE_LANES == 4
        x[r] = QUARTER(0);
#elif FADE_LANES == 8
        x[r] = HALF(0);
#else
        x[r] = __builtin_shufflevector(HALF(0), HALF(2), 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12,
                                       13, 14, 15);
#endif
#undef HALF
#undef QUARTER
    }
    const fade_vec low[2] = {fade_vec_zip_low(x[0], x[1]), fade_vec_zip_low(x[2], x[3])};
    const fade_vec high[2] = {fade_vec_zip_high(x[0], x[1]), fade_vec_zip_high(x[2], x[3])};
    columns[0] = FADE_SHUFFLE4(low[0], low[1], 0, 1, 4, 5);
    columns[1] = FADE_SHUFFLE4(low[0], low[1], 2, 3, 6, 7);
    columns[2] = FADE_SHUFFLE4(high[0], high[1], 0, 1, 4, 5);
    columns[3] = FADE_SHUFFLE4(high[0], high[1], 2, 3, 6, 7);
}

#endif
