#include "fields.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

FADE_INLINE void weigh_loop(fade_cf *restrict out, float gain, const float *weight,
                            const fade_cf *a, const fade_cf *b, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[i] = gain * weight[i] * (conjf(a[i]) * b[i]);
    }
}
FADE_KERNEL(weigh, weigh_loop,
            (fade_cf * out, float gain, const float *weight, const fade_cf *a, const fade_cf *b,
             size_t n),
            (out, gain, weight, a, b, n))

void field_weigh(fade_cf *out, float gain, const float *weight, const fade_cf *a, const fade_cf *b,
                 size_t n)
{
    weigh(out, gain, weight, a, b, n);
}

/* `sign` is -1 to conjugate a. */
FADE_INLINE void add_loop(fade_cf *restrict out, float gain, float sign, const fade_cf *a,
                          const fade_cf *b, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[i] += CMPLXF(gain * crealf(a[i]), gain * sign * cimagf(a[i])) * b[i];
    }
}
FADE_KERNEL(add, add_loop,
            (fade_cf * out, float gain, float sign, const fade_cf *a, const fade_cf *b, size_t n),
            (out, gain, sign, a, b, n))

void field_add_product(fade_cf *out, float gain, const fade_cf *a, const fade_cf *b, size_t n)
{
    add(out, gain, 1, a, b, n);
}

void field_add_inner(fade_cf *out, float gain, const fade_cf *a, const fade_cf *b, size_t n)
{
    add(out, gain, -1, a, b, n);
}

void field_inner(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t count, size_t n)
{
    memset(out, 0, n * sizeof *out);
    for (size_t i = 0; i < count; i++) {
        field_add_inner(out, 1, a + i * n, b + i * n, n);
    }
}

FADE_INLINE void power_loop(float *restrict out, const fade_cf *a, size_t count, size_t n)
{
    memset(out, 0, n * sizeof *out);
    for (size_t field = 0; field < count; field++, a += n) {
        for (size_t i = 0; i < n; i++) {
            out[i] += fade_power(a[i]);
        }
    }
}
FADE_KERNEL(power, power_loop, (float *out, const fade_cf *a, size_t count, size_t n),
            (out, a, count, n))

void field_power(float *out, const fade_cf *a, size_t count, size_t n)
{
    power(out, a, count, n);
}

FADE_INLINE void scale_loop(fade_cf *restrict out, const float *weight, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[i] *= weight[i];
    }
}
FADE_KERNEL(scale, scale_loop, (fade_cf * out, const float *weight, size_t n), (out, weight, n))

void field_scale(fade_cf *out, const float *weight, size_t n)
{
    scale(out, weight, n);
}

FADE_INLINE void energy_loop(const float *weight, const float *a, size_t n, float *total)
{
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < n; i++) {
        sum += weight[i] * (a[2 * i] * a[2 * i] + a[2 * i + 1] * a[2 * i + 1]);
    }
    *total = sum;
}
FADE_KERNEL(energy, energy_loop, (const float *weight, const float *a, size_t n, float *total),
            (weight, a, n, total))

float field_energy(const float *weight, const fade_cf *a, size_t n)
{
    float total = 0;
    energy(weight, (const float *)a, n, &total);
    return total;
}

void field_normalise(fade_cf *a, size_t count, size_t n, float *scratch)
{
    field_power(scratch, a, count, n);
    for (size_t i = 0; i < n; i++) {
        scratch[i] = 1 / sqrtf(scratch[i] + 1e-30F);
    }
    for (size_t field = 0; field < count; field++) {
        field_scale(a + field * n, scratch, n);
    }
}
