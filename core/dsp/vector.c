#include "products.h"

#include <fadescope/simd.h>

#include <math.h>

fade_cf fade_turn(double turns)
{
    const float angle = (float)(2 * FADE_PI * (turns - rint(turns)));
    return CMPLXF(cosf(angle), sinf(angle));
}

double fade_sinc(double x)
{
    return fabs(x) < 1e-9 ? 1 : sin(FADE_PI * x) / (FADE_PI * x);
}

enum { RAMP_BLOCK = 32 };

/* Both recurrences run in double, so rounding does not build up. */
FADE_INLINE void ramp_loop(fade_cf *restrict out, size_t n, double complex start,
                           double complex step)
{
    float inner[2 * RAMP_BLOCK], turned[2 * RAMP_BLOCK];
    double complex stride = 1;
    for (size_t i = 0; i < RAMP_BLOCK; i++) {
        inner[2 * i] = turned[2 * i + 1] = (float)creal(stride);
        inner[2 * i + 1] = (float)cimag(stride);
        turned[2 * i] = -inner[2 * i + 1];
        stride *= step;
    }
    float *flat = (float *)out;
    for (size_t first = 0; first < n; first += RAMP_BLOCK, start *= stride) {
        const float re = (float)creal(start), im = (float)cimag(start);
        const size_t count = 2 * (n - first < RAMP_BLOCK ? n - first : RAMP_BLOCK);
        for (size_t i = 0; i < count; i++) {
            flat[2 * first + i] = re * inner[i] + im * turned[i];
        }
    }
}
FADE_KERNEL(ramp, ramp_loop, (fade_cf * out, size_t n, double complex start, double complex step),
            (out, n, start, step))

void fade_ramp(fade_cf *out, size_t n, double first_turns, double step_turns)
{
    const double first = 2 * FADE_PI * (first_turns - rint(first_turns));
    const double step = 2 * FADE_PI * step_turns;
    ramp(out, n, CMPLX(cos(first), sin(first)), CMPLX(cos(step), sin(step)));
}

enum { LANES = 32, SUM_BLOCK = 4096 };

/* Float sums are exact enough over a block; the blocks add in double. */
FADE_INLINE void energy_loop(const float *x, size_t n, double *total)
{
    size_t i = 0;
    while (i + LANES <= n) {
        float sums[LANES] = {0};
        for (const size_t end = i + SUM_BLOCK; i < end && i + LANES <= n; i += LANES) {
            for (size_t lane = 0; lane < LANES; lane++) {
                sums[lane] += x[i + lane] * x[i + lane];
            }
        }
        double block = 0;
#pragma omp simd reduction(+ : block)
        for (size_t lane = 0; lane < LANES; lane++) {
            block += sums[lane];
        }
        *total += block;
    }
    for (; i < n; i++) {
        *total += (double)x[i] * x[i];
    }
}
FADE_KERNEL(energy, energy_loop, (const float *x, size_t n, double *total), (x, n, total))

double fade_energy(const fade_cf *x, size_t n)
{
    double total = 0;
    energy((const float *)x, 2 * n, &total);
    return total;
}

fade_cf fade_dot(const fade_cf *a, const fade_cf *b, size_t n)
{
    fade_cf total = 0;
    dot_product(a, b, n, &total);
    return total;
}
