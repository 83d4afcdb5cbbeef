/* The input is read as rows of FADE_LANES values, with I and Q parted. The columns are transformed
 * together, by decimation in time, which needs no shuffles. One transposition and a transform along
 * each row then finish it. */
#include "rows.h"
#include "symbol_plan.h"

#include <math.h>

#define UNROLLED _Pragma("GCC unroll 16")

FADE_INLINE row plus(row a, row b)
{
    return (row){a.re + b.re, a.im + b.im};
}

FADE_INLINE row minus(row a, row b)
{
    return (row){a.re - b.re, a.im - b.im};
}

FADE_INLINE row scaled(row a, float by)
{
    return (row){a.re * by, a.im * by};
}

FADE_INLINE row times_minus_j(row a)
{
    return (row){a.im, -a.re};
}

FADE_INLINE row turned(row a, float re, float im)
{
    return (row){a.re * re - a.im * im, a.re * im + a.im * re};
}

/* Times exp(-2 pi j n / 16), for a constant n under 10. */
FADE_INLINE row by_sixteenths(row a, size_t n)
{
    const float c = (float)M_SQRT1_2, near = 0.92387953251F, far = 0.38268343237F;
    a = n >= 8 ? (row){-a.re, -a.im} : n >= 4 ? times_minus_j(a) : a;
    return n % 4 == 0   ? a
           : n % 4 == 1 ? turned(a, near, -far)
           : n % 4 == 2 ? scaled(plus(a, times_minus_j(a)), c)
                        : turned(a, far, -near);
}

FADE_INLINE void dft3(row x[3])
{
    const float sine = 0.86602540378F; /* of a third of a turn */
    const row sum = plus(x[1], x[2]), odd = scaled(times_minus_j(minus(x[1], x[2])), sine);
    const row even = minus(x[0], scaled(sum, 0.5F));
    x[0] = plus(x[0], sum);
    x[1] = plus(even, odd);
    x[2] = minus(even, odd);
}

FADE_INLINE void dft4(row x[4])
{
    const row a = plus(x[0], x[2]), b = minus(x[0], x[2]);
    const row c = plus(x[1], x[3]), d = times_minus_j(minus(x[1], x[3]));
    x[0] = plus(a, c);
    x[1] = plus(b, d);
    x[2] = minus(a, c);
    x[3] = minus(b, d);
}

FADE_INLINE void dft5(row x[5])
{
    /* Of one fifth of a turn, and of two. */
    const float cos1 = 0.30901699437F, cos2 = -0.80901699437F;
    const float sin1 = 0.95105651630F, sin2 = 0.58778525229F;
    const row a = plus(x[1], x[4]), b = plus(x[2], x[3]);
    const row c = times_minus_j(minus(x[1], x[4])), d = times_minus_j(minus(x[2], x[3]));
    const row even1 = plus(plus(x[0], scaled(a, cos1)), scaled(b, cos2));
    const row even2 = plus(plus(x[0], scaled(a, cos2)), scaled(b, cos1));
    const row odd1 = plus(scaled(c, sin1), scaled(d, sin2));
    const row odd2 = minus(scaled(c, sin2), scaled(d, sin1));
    x[0] = plus(x[0], plus(a, b));
    x[1] = plus(even1, odd1);
    x[2] = plus(even2, odd2);
    x[3] = minus(even2, odd2);
    x[4] = minus(even1, odd1);
}

FADE_INLINE void dft8(row x[8])
{
    row even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
    dft4(even);
    dft4(odd);
    UNROLLED
    for (size_t k = 0; k < 4; k++) {
        odd[k] = by_sixteenths(odd[k], 2 * k);
        x[k] = plus(even[k], odd[k]);
        x[k + 4] = minus(even[k], odd[k]);
    }
}

FADE_INLINE void dft16(row x[16])
{
    row y[4][4];
    UNROLLED
    for (size_t i = 0; i < 4; i++) {
        row part[4] = {x[i], x[i + 4], x[i + 8], x[i + 12]};
        dft4(part);
        UNROLLED
        for (size_t k = 0; k < 4; k++) {
            y[k][i] = by_sixteenths(part[k], i * k);
        }
    }
    UNROLLED
    for (size_t k = 0; k < 4; k++) {
        dft4(y[k]);
        UNROLLED
        for (size_t i = 0; i < 4; i++) {
            x[k + 4 * i] = y[k][i];
        }
    }
}

/* `radix` is a constant wherever this is inlined. */
FADE_INLINE void dft(row x[16], size_t radix)
{
    if (radix == 3) {
        dft3(x);
    } else if (radix == 4) {
        dft4(x);
    } else if (radix == 5) {
        dft5(x);
    } else if (radix == 8) {
        dft8(x);
    } else {
        dft16(x);
    }
}

FADE_INLINE row load_once(const row *from)
{
    return (row){fade_vec_load_once(&from->re), fade_vec_load_once(&from->im)};
}

FADE_INLINE void store_rows(row *to, size_t step, const row x[16], size_t count)
{
    UNROLLED
    for (size_t k = 0; k < count; k++) {
        to[k * step].re = x[k].re;
        to[k * step].im = x[k].im;
    }
}

FADE_INLINE void first_pass(const symbol_fft *fft, const fade_cf *in, const fade_cf *out,
                            size_t radix)
{
    row *rows = (row *)fft->rows;
    const uint32_t *reversed = fft->reversed;
    /* The output is seldom in this core's cache, so it is fetched meanwhile. A short transform
     * leaves no time for that, and fetches the next symbol's. */
    const size_t bytes = fft->n_used * sizeof *out, share = bytes * radix / fft->n_rows,
                 ahead = fft->n_passes > 1 ? 0 : bytes;
    for (size_t i = 0, count = fft->n_rows / radix; i < count; i++) {
        row x[16];
        UNROLLED
        for (size_t k = 0; k < radix; k++) {
            x[k] = parted(in + FADE_LANES * (i + k * count));
        }
        prefetch(out, ahead + i * share, share);
        dft(x, radix);
        store_rows(rows + reversed[i] * radix, 1, x, radix);
    }
}

FADE_INLINE void middle_pass(const symbol_fft *fft, size_t span, const fade_cf *twiddles,
                             size_t radix)
{
    row *const end = (row *)fft->rows + fft->n_rows;
    for (row *block = (row *)fft->rows; block < end; block += radix * span) {
        const float *w = (const float *)twiddles;
        for (row *at = block; at < block + span; at++, w += 2 * (radix - 1)) {
            row x[16];
            x[0] = load_once(at);
            UNROLLED
            for (size_t k = 1; k < radix; k++) {
                x[k] = turned(load_once(at + k * span), w[2 * k - 2], w[2 * k - 1]);
            }
            dft(x, radix);
            store_rows(at, span, x, radix);
        }
    }
}

FADE_INLINE void last_pass(const symbol_fft *fft, const fade_cf *rotations, fade_cf *out)
{
    const size_t n_groups = fft->n_rows / FADE_LANES;
    const row *rows = (const row *)fft->rows, *by_lane = (const row *)fft->lane_twiddles;
    const float *by_group = (const float *)fft->group_twiddles;
    const place *places = fft->places;
    fade_cf *spare = fft->spare;
    for (size_t group = 0; group < n_groups; group++, rows += FADE_LANES) {
        row x[16];
        UNROLLED
        for (size_t lane = 0; lane < FADE_LANES; lane += 4) {
            fade_vec re[4], im[4];
            gather_columns((const float *)&rows->re + lane, sizeof *rows, re);
            gather_columns((const float *)&rows->im + lane, sizeof *rows, im);
            UNROLLED
            for (size_t i = 0; i < 4; i++) {
                const size_t column = lane_order(lane + i, FADE_LANES);
                const row value = {re[i], im[i]};
                x[column] =
                    column ? times(value, turned(load_once(by_lane + column), by_group[2 * column],
                                                 by_group[2 * column + 1]))
                           : value;
            }
        }
        by_group += (size_t)2 * FADE_LANES;
        dft(x, FADE_LANES);
        UNROLLED
        for (size_t k = 0; k < FADE_LANES; k++) {
            const place to = places[group + k * n_groups];
            if (to.out >= 0) {
                join(out + to.out, times(x[k], parted(rotations + to.rotation)));
            } else if (to.out == PARTLY_USED) {
                join(spare + FADE_LANES * (group + k * n_groups), x[k]);
            }
        }
    }
}

/* With 4 lanes there would be twice the passes, so those machines use FFTW. */
#if FADE_LANES == 16
FADE_FOR_AVX512 void symbol_passes_avx512(const symbol_fft *fft, const fade_cf *in,
                                          const fade_cf *rotations, fade_cf *out)
#else
FADE_FOR_AVX2 void symbol_passes_avx2(const symbol_fft *fft, const fade_cf *in,
                                      const fade_cf *rotations, fade_cf *out)
#endif
{
    size_t span = fft->radices[0];
    if (span == FADE_LANES) {
        first_pass(fft, in, out, FADE_LANES);
    } else {
        first_pass(fft, in, out, FADE_LANES / 2);
    }
    const fade_cf *twiddles = fft->twiddles;
    for (size_t pass = 1; pass < fft->n_passes; pass++) {
        const size_t radix = fft->radices[pass];
        if (radix == 3) {
            middle_pass(fft, span, twiddles, 3);
        } else if (radix == 4) {
            middle_pass(fft, span, twiddles, 4);
        } else if (radix == 5) {
            middle_pass(fft, span, twiddles, 5);
        } else if (radix == 8) {
            middle_pass(fft, span, twiddles, 8);
        } else if (FADE_LANES == 16) {
            middle_pass(fft, span, twiddles, 16);
        }
        twiddles += (radix - 1) * span;
        span *= radix;
    }
    last_pass(fft, rotations, out);
}
