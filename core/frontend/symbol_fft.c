/* The input is read as rows of eight values, with I and Q parted. The columns are transformed
 * together, by decimation in time, which needs no shuffles. One transposition and a transform of
 * eight along each row then finish it. */
#include "symbol_fft.h"
#include "shuffles.h"

#include <fadescope/vector.h>
#include <math.h>

enum { MIN_ROWS = 32, MAX_ROWS = 1024, UNUSED = -1, PARTLY_USED = -2 };

typedef float floats __attribute__((vector_size(32)));
typedef float half __attribute__((vector_size(16), may_alias));

typedef struct {
    floats re, im;
} row;

/* Where a bin, or eight in a row, lie in the output and in the rotations. */
typedef struct {
    int32_t out, rotation;
} place;

typedef struct {
    place place;
    size_t bin;
} stray;

struct symbol_fft {
    size_t n_rows, first_radix, n_strays;
    uint32_t *reversed; /* where each butterfly of the first pass puts its rows */
    fade_cf *twiddles;  /* three for each place in a block, pass after pass */
    row *last_twiddles; /* [n_rows / 8][7] */
    place *places;      /* [size / 8] */
    stray *strays;      /* used bins that share their group of eight with unused ones */
    row *rows;
    fade_cf *spare; /* [size], where such groups are put first */
};

/* Parting I and Q within each half of a vector leaves the lanes in this order. */
static const size_t lane_order[8] = {0, 1, 4, 5, 2, 3, 6, 7};

bool symbol_fft_suits(size_t size)
{
    return (size & (size - 1)) == 0 && size / 8 >= MIN_ROWS && size / 8 <= MAX_ROWS &&
           fade_simd_level() >= FADE_SIMD_AVX2;
}

static fade_cf root(size_t power, size_t order)
{
    const double angle = -2 * FADE_PI * (double)power / (double)order;
    return CMPLXF((float)cos(angle), (float)sin(angle));
}

static void plan_passes(symbol_fft *fft)
{
    for (size_t i = 0, count = fft->n_rows / fft->first_radix; i < count; i++) {
        for (size_t digit = 1; digit < count; digit *= 4) {
            fft->reversed[i] = (uint32_t)(4 * fft->reversed[i] + i / digit % 4);
        }
    }
    fade_cf *twiddle = fft->twiddles;
    for (size_t span = fft->first_radix; span < fft->n_rows; span *= 4) {
        for (size_t i = 0; i < 3 * span; i++) {
            *twiddle++ = root(i / 3 * (i % 3 + 1), 4 * span);
        }
    }
    for (size_t i = 0; i < fft->n_rows / 8 * 7; i++) {
        for (size_t lane = 0; lane < 8; lane++) {
            const fade_cf w = root((i % 7 + 1) * (i / 7 * 8 + lane_order[lane]), 8 * fft->n_rows);
            fft->last_twiddles[i].re[lane] = crealf(w);
            fft->last_twiddles[i].im[lane] = cimagf(w);
        }
    }
}

static void plan_places(symbol_fft *fft, const int32_t *bins, size_t count)
{
    for (size_t i = 0; i < fft->n_rows; i++) {
        fft->places[i].out = UNUSED;
    }
    for (size_t k = 0; k < count;) {
        const size_t bin = (size_t)(bins[k] < 0 ? bins[k] + 8 * (int64_t)fft->n_rows : bins[k]);
        const place here = {(int32_t)k, bins[k] - bins[0]};
        if (bin % 8 == 0 && k + 7 < count && bins[k + 7] == bins[k] + 7) {
            fft->places[bin / 8] = here;
            k += 8;
        } else {
            fft->places[bin / 8].out = PARTLY_USED;
            fft->strays[fft->n_strays++] = (stray){here, bin};
            k++;
        }
    }
}

symbol_fft *symbol_fft_create(fade_arena *arena, size_t size, const int32_t *bins, size_t count)
{
    const size_t n_rows = size / 8;
    symbol_fft *fft = fade_arena_alloc(arena, 1, sizeof *fft);
    if (!fft) {
        return NULL;
    }
    *fft = (symbol_fft){.n_rows = n_rows, .first_radix = __builtin_ctzl(n_rows) % 2 ? 8 : 4};
    fft->reversed = fade_arena_alloc(arena, n_rows / 4, sizeof *fft->reversed);
    fft->twiddles = fade_arena_alloc(arena, n_rows, sizeof *fft->twiddles);
    fft->last_twiddles = fade_arena_alloc(arena, n_rows / 8 * 7, sizeof(row));
    fft->places = fade_arena_alloc(arena, n_rows, sizeof *fft->places);
    fft->strays = fade_arena_alloc(arena, count, sizeof *fft->strays);
    fft->rows = fade_arena_alloc(arena, n_rows, sizeof(row));
    fft->spare = fade_arena_alloc(arena, size, sizeof *fft->spare);
    if (arena->failed) {
        return NULL;
    }
    plan_passes(fft);
    plan_places(fft, bins, count);
    return fft;
}

FADE_INLINE row plus(row a, row b)
{
    return (row){a.re + b.re, a.im + b.im};
}

FADE_INLINE row minus(row a, row b)
{
    return (row){a.re - b.re, a.im - b.im};
}

FADE_INLINE row times(row a, row b)
{
    return (row){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

FADE_INLINE row times_minus_j(row a)
{
    return (row){a.im, -a.re};
}

/* Without `volatile`, gcc loads a row again for each product. */
FADE_INLINE row twiddled(const row *from, const fade_cf *twiddle)
{
    const floats re = *(const volatile floats *)&from->re, im = *(const volatile floats *)&from->im;
    const float *w = (const float *)twiddle;
    return (row){re * w[0] - im * w[1], re * w[1] + im * w[0]};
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

FADE_INLINE void dft8(row x[8])
{
    const float c = (float)M_SQRT1_2;
    row even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
    dft4(even);
    dft4(odd);
    odd[1] = (row){c * (odd[1].re + odd[1].im), c * (odd[1].im - odd[1].re)};
    odd[2] = times_minus_j(odd[2]);
    odd[3] = (row){c * (odd[3].im - odd[3].re), -c * (odd[3].re + odd[3].im)};
    for (size_t k = 0; k < 4; k++) {
        x[k] = plus(even[k], odd[k]);
        x[k + 4] = minus(even[k], odd[k]);
    }
}

FADE_INLINE row parted(const fade_cf *from)
{
    const floats low = *(const fade_vec8 *)from, high = *(const fade_vec8 *)(from + 4);
    return (row){EVENS(low, high), ODDS(low, high)};
}

FADE_INLINE void join(fade_cf *to, row x)
{
    *(fade_vec8 *)to = LOW_PAIRS(x.re, x.im);
    *(fade_vec8 *)(to + 4) = HIGH_PAIRS(x.re, x.im);
}

FADE_INLINE void first_pass(const symbol_fft *fft, const fade_cf *in, size_t radix)
{
    for (size_t i = 0, count = fft->n_rows / radix; i < count; i++) {
        row x[8], *to = fft->rows + fft->reversed[i] * radix;
        for (size_t k = 0; k < radix; k++) {
            x[k] = parted(in + 8 * (i + k * count));
        }
        if (radix == 8) {
            dft8(x);
        } else {
            dft4(x);
        }
        for (size_t k = 0; k < radix; k++) {
            to[k].re = x[k].re;
            to[k].im = x[k].im;
        }
    }
}

FADE_INLINE void middle_pass(row *rows, size_t n_rows, size_t span, const fade_cf *twiddles)
{
    for (row *block = rows; block < rows + n_rows; block += 4 * span) {
        const fade_cf *w = twiddles;
        for (row *at = block; at < block + span; at++, w += 3) {
            row x[4] = {{at->re, at->im},
                        twiddled(at + span, w),
                        twiddled(at + 2 * span, w + 1),
                        twiddled(at + 3 * span, w + 2)};
            dft4(x);
            for (size_t k = 0; k < 4; k++) {
                at[k * span].re = x[k].re;
                at[k * span].im = x[k].im;
            }
        }
    }
}

/* Four columns of eight rows; `quarter` picks a half of I or of Q. */
FADE_INLINE void transpose(const row *rows, size_t quarter, floats columns[4])
{
    floats x[4];
    for (size_t r = 0; r < 4; r++) {
        x[r] = __builtin_shufflevector(((const half *)(rows + lane_order[r]))[quarter],
                                       ((const half *)(rows + lane_order[r + 4]))[quarter], 0, 1, 2,
                                       3, 4, 5, 6, 7);
    }
    const floats low[2] = {LOW_PAIRS(x[0], x[1]), LOW_PAIRS(x[2], x[3])};
    const floats high[2] = {HIGH_PAIRS(x[0], x[1]), HIGH_PAIRS(x[2], x[3])};
    columns[0] = LOW_HALVES(low[0], low[1]);
    columns[1] = HIGH_HALVES(low[0], low[1]);
    columns[2] = LOW_HALVES(high[0], high[1]);
    columns[3] = HIGH_HALVES(high[0], high[1]);
}

FADE_INLINE void last_pass(const symbol_fft *fft, const fade_cf *rotations, fade_cf *out)
{
    const size_t n_groups = fft->n_rows / 8;
    const row *rows = fft->rows, *twiddles = fft->last_twiddles;
    const place *places = fft->places;
    for (size_t group = 0; group < n_groups; group++, rows += 8, twiddles += 7) {
        row x[8];
        for (size_t side = 0; side < 2; side++) {
            floats re[4], im[4];
            transpose(rows, side, re);
            transpose(rows, side + 2, im);
            for (size_t lane = 0; lane < 4; lane++) {
                const size_t column = lane_order[4 * side + lane];
                const row value = {re[lane], im[lane]};
                x[column] = column ? times(value, twiddles[column - 1]) : value;
            }
        }
        dft8(x);
#pragma GCC unroll 8
        for (size_t k = 0; k < 8; k++) {
            const place to = places[group + k * n_groups];
            if (to.out >= 0) {
                join(out + to.out, times(x[k], parted(rotations + to.rotation)));
            } else if (to.out == PARTLY_USED) {
                join(fft->spare + 8 * (group + k * n_groups), x[k]);
            }
        }
    }
}

FADE_INLINE void transform_loop(const symbol_fft *fft, const fade_cf *in, const fade_cf *rotations,
                                fade_cf *out)
{
    if (fft->first_radix == 8) {
        first_pass(fft, in, 8);
    } else {
        first_pass(fft, in, 4);
    }
    const fade_cf *twiddles = fft->twiddles;
    for (size_t span = fft->first_radix; span < fft->n_rows; twiddles += 3 * span, span *= 4) {
        middle_pass(fft->rows, fft->n_rows, span, twiddles);
    }
    last_pass(fft, rotations, out);
}
FADE_KERNEL(transform, transform_loop,
            (const symbol_fft *fft, const fade_cf *in, const fade_cf *rotations, fade_cf *out),
            (fft, in, rotations, out))

void symbol_fft_run(symbol_fft *fft, const fade_cf *in, const fade_cf *rotations, fade_cf *out)
{
    transform(fft, in, rotations, out);
    for (const stray *s = fft->strays; s < fft->strays + fft->n_strays; s++) {
        out[s->place.out] = fft->spare[s->bin] * rotations[s->place.rotation];
    }
}
