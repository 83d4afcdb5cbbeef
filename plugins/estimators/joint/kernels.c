#include "kernels.h"

#include <fadescope/simd.h>

/* Four complex values. */
typedef float vec __attribute__((vector_size(32), aligned(4), may_alias));

/* Or gcc loads it again for each product, and the loads set the pace. */
FADE_INLINE vec load_once(const fade_cf *from)
{
    return *(const volatile vec *)from;
}

FADE_INLINE vec swapped(vec v)
{
    return __builtin_shufflevector(v, v, 1, 0, 3, 2, 5, 4, 7, 6);
}

FADE_INLINE void phasor_loop(float *restrict out, const double *restrict x, double rate, size_t n)
{
    const double rounder = 0x1.8p52; /* adding it drops the fraction, with no call to rint */
    for (size_t i = 0; i < n; i++) {
        const double cycles = x[i] * rate;
        /* Taylor series of half the angle, which is within pi/2, and then doubled. */
        const float a = (float)(cycles - ((cycles + rounder) - rounder)) * (float)FADE_PI,
                    q = a * a;
        float s = 1 / 362880.0F - q * (1 / 39916800.0F), c = q * (1 / 479001600.0F);
        s = a * (1 + q * (q * (1 / 120.0F + q * (q * s - 1 / 5040.0F)) - 1 / 6.0F));
        c = 1 / 40320.0F + q * (c - 1 / 3628800.0F);
        c = 1 + q * (q * (1 / 24.0F + q * (q * c - 1 / 720.0F)) - 0.5F);
        out[2 * i] = c * c - s * s;
        out[2 * i + 1] = 2 * s * c;
    }
}
FADE_KERNEL(phasor, phasor_loop, (float *out, const double *x, double rate, size_t n),
            (out, x, rate, n))

void make_phasors(fade_cf *out, const double *x, double rate, size_t n)
{
    phasor((float *)out, x, rate, n);
}

FADE_INLINE void scale_loop(float *out, const float *in, const float *by, size_t n)
{
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        out[2 * i] = in[2 * i] * by[i];
        out[2 * i + 1] = in[2 * i + 1] * by[i];
    }
}
FADE_KERNEL(scale, scale_loop, (float *out, const float *in, const float *by, size_t n),
            (out, in, by, n))

void scale_each(fade_cf *out, const fade_cf *in, const float *by, size_t n)
{
    scale((float *)out, (const float *)in, by, n);
}

FADE_INLINE void power_loop(float *restrict sum, const float *restrict z, float weight, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += weight * (z[2 * i] * z[2 * i] + z[2 * i + 1] * z[2 * i + 1]);
    }
}
FADE_KERNEL(power, power_loop, (float *sum, const float *z, float weight, size_t n),
            (sum, z, weight, n))

void add_power(float *sum, const fade_cf *z, float weight, size_t n)
{
    power(sum, (const float *)z, weight, n);
}

/* Floats that are not negative sort like their bits, and integer maxima vectorise. */
typedef int32_t float_bits __attribute__((may_alias));

FADE_INLINE void largest_loop(const float_bits *x, size_t n, size_t *index)
{
    int32_t top = INT32_MIN, first = INT32_MAX;
    for (size_t i = 0; i < n; i++) {
        top = x[i] > top ? x[i] : top;
    }
    for (int32_t i = 0; i < (int32_t)n; i++) {
        const int32_t at = i | (x[i] == top ? 0 : INT32_MAX);
        first = at < first ? at : first;
    }
    *index = (size_t)first;
}
FADE_KERNEL(largest, largest_loop, (const float_bits *x, size_t n, size_t *index), (x, n, index))

size_t index_of_largest(const float *power_lin, size_t n)
{
    size_t index = 0;
    largest((const float_bits *)power_lin, n, &index);
    return index;
}

/* `width` vectors of one output row; a constant, so that the sums stay in registers. */
FADE_INLINE void combine_block(fade_cf *out, const fade_cf *base, const fade_cf *coefs,
                               const fade_cf *rows, size_t k, size_t n, size_t width)
{
    const vec signs = {-1, 1, -1, 1, -1, 1, -1, 1};
    vec by_re[4] = {{0}}, by_im[4] = {{0}};
    for (size_t i = 0; i < k; i++) {
        const float re = crealf(coefs[i]), im = cimagf(coefs[i]);
        for (size_t v = 0; v < width; v++) {
            const vec x = load_once(rows + i * n + 4 * v);
            by_re[v] += x * re;
            by_im[v] += x * im;
        }
    }
    for (size_t v = 0; v < width; v++) {
        vec sum = by_re[v] + swapped(by_im[v]) * signs;
        if (base) {
            sum += ((const vec *)base)[v];
        }
        ((vec *)out)[v] = sum;
    }
}

FADE_INLINE void combine_loop(fade_cf *out, const fade_cf *base, const fade_cf *coefs,
                              size_t coef_stride, const fade_cf *rows, size_t m, size_t k, size_t n)
{
    for (size_t row = 0; row < m; row++, coefs += coef_stride) {
        size_t i = 0, at = row * n;
        for (; i + 16 <= n; i += 16, at += 16) {
            combine_block(out + at, base ? base + at : NULL, coefs, rows + i, k, n, 4);
        }
        for (; i < n; i += 4, at += 4) {
            combine_block(out + at, base ? base + at : NULL, coefs, rows + i, k, n, 1);
        }
    }
}
FADE_KERNEL(combine, combine_loop,
            (fade_cf * out, const fade_cf *base, const fade_cf *coefs, size_t coef_stride,
             const fade_cf *rows, size_t m, size_t k, size_t n),
            (out, base, coefs, coef_stride, rows, m, k, n))

void combine_rows(fade_cf *out, const fade_cf *base, const fade_cf *coefs, size_t coef_stride,
                  const fade_cf *rows, size_t m, size_t k, size_t n)
{
    combine(out, base, coefs, coef_stride, rows, m, k, n);
}

FADE_INLINE void correlate_block(fade_cf *out, const fade_cf *rows, const fade_cf *x, size_t n,
                                 size_t height)
{
    const vec signs = {1, -1, 1, -1, 1, -1, 1, -1};
    vec by_re[4] = {{0}}, by_im[4] = {{0}};
    for (size_t i = 0; i < n; i += 4) {
        const vec y = *(const vec *)(x + i);
        const vec re = __builtin_shufflevector(y, y, 0, 0, 2, 2, 4, 4, 6, 6);
        const vec im = __builtin_shufflevector(y, y, 1, 1, 3, 3, 5, 5, 7, 7);
        for (size_t row = 0; row < height; row++) {
            const vec value = load_once(rows + row * n + i);
            by_re[row] += value * re;
            by_im[row] += value * im;
        }
    }
    for (size_t row = 0; row < height; row++) {
        vec sum = by_re[row] + swapped(by_im[row]) * signs;
        sum += __builtin_shufflevector(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
        sum += __builtin_shufflevector(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
        out[row] = CMPLXF(sum[0], sum[1]);
    }
}

FADE_INLINE void correlate_loop(fade_cf *out, const fade_cf *rows, const fade_cf *x, size_t k,
                                size_t n)
{
    size_t row = 0;
    for (; row + 4 <= k; row += 4) {
        correlate_block(out + row, rows + row * n, x, n, 4);
    }
    if (k - row == 3) {
        correlate_block(out + row, rows + row * n, x, n, 3);
    } else if (k - row == 2) {
        correlate_block(out + row, rows + row * n, x, n, 2);
    } else if (k - row == 1) {
        correlate_block(out + row, rows + row * n, x, n, 1);
    }
}
FADE_KERNEL(correlate, correlate_loop,
            (fade_cf * out, const fade_cf *rows, const fade_cf *x, size_t k, size_t n),
            (out, rows, x, k, n))

void correlate_rows(fade_cf *out, const fade_cf *rows, const fade_cf *x, size_t k, size_t n)
{
    correlate(out, rows, x, k, n);
}
