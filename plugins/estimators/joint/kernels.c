#include "kernels.h"

#include <fadescope/vector.h>

FADE_INLINE void phasor_loop(fade_cf *restrict phasors, const double *restrict x, double rate,
                             size_t n)
{
    float *out = (float *)phasors;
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
FADE_VECTOR_KERNEL(make_phasors, phasor_loop,
                   (fade_cf * out, const double *x, double rate, size_t n), (out, x, rate, n))

FADE_INLINE void scale_loop(fade_cf *scaled, const fade_cf *values, const float *by, size_t n)
{
    float *out = (float *)scaled;
    const float *in = (const float *)values;
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        out[2 * i] = in[2 * i] * by[i];
        out[2 * i + 1] = in[2 * i + 1] * by[i];
    }
}
FADE_VECTOR_KERNEL(scale_each, scale_loop,
                   (fade_cf * out, const fade_cf *in, const float *by, size_t n), (out, in, by, n))

FADE_INLINE void power_loop(float *restrict sum, const fade_cf *restrict values, float weight,
                            size_t n)
{
    const float *z = (const float *)values;
    for (size_t i = 0; i < n; i++) {
        sum[i] += weight * (z[2 * i] * z[2 * i] + z[2 * i + 1] * z[2 * i + 1]);
    }
}
FADE_VECTOR_KERNEL(add_power, power_loop, (float *sum, const fade_cf *z, float weight, size_t n),
                   (sum, z, weight, n))

/* Floats that are not negative sort like their bits, and integer maxima vectorise. */
typedef int32_t float_bits __attribute__((may_alias));

FADE_INLINE void largest_loop(const float *power, size_t n, size_t *index)
{
    const float_bits *x = (const float_bits *)power;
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
FADE_VECTOR_KERNEL(find_largest, largest_loop, (const float *power, size_t n, size_t *index),
                   (power, n, index))
