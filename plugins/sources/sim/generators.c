/* Seeds, noise, sums of rays and phase ramps: the loops that make values. */
#include "kernels.h"

#include <fadescope/dsp.h>
#include <fadescope/vector.h>

#include <math.h>
#include <string.h>

enum { LANES = 8 }; /* on every machine, so that a seed gives the same noise everywhere */

uint64_t sim_subseed(uint64_t seed, sim_draw kind, uint32_t index)
{
    fade_rng rng = fade_rng_seed(seed, (uint64_t)kind << 32 | index);
    return fade_rng_bits(&rng);
}

/* exp(j 2 pi phase / 2^32) to 1e-6: the square of the half angle's Taylor series, which needs no
 * branch on the quadrant. */
FADE_INLINE void phasor(uint32_t phase, float *re, float *im)
{
    const float x = (float)(int32_t)phase * (float)(FADE_PI * 0x1p-32), xx = x * x;
    float s = 1 / 362880.0F - xx * (1 / 39916800.0F), c = 1 / 40320.0F - xx * (1 / 3628800.0F);
    s = x * (1 + xx * (-1 / 6.0F + xx * (1 / 120.0F + xx * (-1 / 5040.0F + xx * s))));
    c = 1 + xx * (-1 / 2.0F + xx * (1 / 24.0F + xx * (-1 / 720.0F + xx * c)));
    *re = c * c - s * s;
    *im = 2 * s * c;
}

/* -ln u for u uniform in (0, 1]. With u = m 2^e and m within sqrt(2) of 1, ln m is the quickly
 * converging series of 2 atanh((m - 1) / (m + 1)). */
FADE_INLINE float exponential(uint32_t random)
{
    const float u = ((float)(int32_t)(random >> 1) + 0.5F) * 0x1p-31F;
    const uint32_t root_half = 0x3f3504f3, fraction = 0x007fffff;
    uint32_t bits;
    memcpy(&bits, &u, sizeof bits);
    const int32_t exponent = (int32_t)(bits - root_half) >> 23;
    bits = ((bits - root_half) & fraction) + root_half;
    float m;
    memcpy(&m, &bits, sizeof m);
    const float z = (m - 1) / (m + 1), zz = z * z;
    const float log_m = z * (2 + zz * (2 / 3.0F + zz * (2 / 5.0F + zz * (2 / 7.0F))));
    return fabsf((float)exponent * (float)M_LN2 + log_m);
}

/* Eight xoshiro128+ generators side by side. Their lowest bits are weak, and are rounded away. */
FADE_INLINE void draw_words(uint32_t *out, size_t n, const uint32_t *state)
{
    fade_uvec8 a = *(const fade_uvec8 *)state, b = *(const fade_uvec8 *)(state + LANES);
    fade_uvec8 c = *(const fade_uvec8 *)(state + 2 * LANES),
               d = *(const fade_uvec8 *)(state + 3 * LANES);
    for (size_t i = 0; i < n; i += LANES) {
        const fade_uvec8 shifted = b << 9;
        *(fade_uvec8 *)(out + i) = a + d;
        c ^= a;
        d ^= b;
        b ^= c;
        a ^= d;
        c ^= shifted;
        d = d << 11 | d >> 21;
    }
}

/* Box and Muller's method, in short loops so that the processor can overlap their iterations. The
 * draws are alike, so they are interleaved in whichever order is quickest. */
FADE_INLINE void noise_loop(float *restrict out, const uint32_t *state, float amplitude)
{
    uint32_t random[2 * SIM_CHUNK];
    float radius[SIM_CHUNK], re[SIM_CHUNK], im[SIM_CHUNK];
    draw_words(random, 2 * SIM_CHUNK, state);
    for (size_t i = 0; i < SIM_CHUNK; i++) {
        radius[i] = exponential(random[i]);
    }
    for (size_t i = 0; i < SIM_CHUNK; i++) {
        radius[i] = amplitude * sqrtf(radius[i]);
        phasor(random[SIM_CHUNK + i], &re[i], &im[i]);
    }
    for (size_t i = 0; i < SIM_CHUNK; i += LANES) {
        const fade_vec8 x = *(fade_vec8 *)(radius + i) * *(fade_vec8 *)(re + i);
        const fade_vec8 y = *(fade_vec8 *)(radius + i) * *(fade_vec8 *)(im + i);
        *(fade_vec8 *)(out + 2 * i) += __builtin_shufflevector(x, y, 0, 8, 1, 9, 4, 12, 5, 13);
        *(fade_vec8 *)(out + 2 * i + LANES) +=
            __builtin_shufflevector(x, y, 2, 10, 3, 11, 6, 14, 7, 15);
    }
}
FADE_KERNEL(noise, noise_loop, (float *out, const uint32_t *state, float amplitude),
            (out, state, amplitude))

void sim_add_noise(fade_cf *out, uint64_t seed, int64_t chunk, float amplitude)
{
    fade_rng rng = fade_rng_seed(seed, (uint64_t)chunk);
    uint32_t state[4 * LANES];
    for (size_t i = 0; i < FADE_COUNT(state); i += 2) {
        const uint64_t bits = fade_rng_bits(&rng);
        state[i] = (uint32_t)bits;
        state[i + 1] = (uint32_t)(bits >> 32);
    }
    noise((float *)out, state, amplitude);
}

FADE_INLINE void rays_loop(const uint32_t *phases, const uint32_t *steps, uint32_t count,
                           fade_cf *sum)
{
    float sum_re = 0, sum_im = 0;
    float re[SIM_RAYS], im[SIM_RAYS];
    for (size_t i = 0; i < SIM_RAYS; i++) {
        phasor(phases[i] + count * steps[i], &re[i], &im[i]);
    }
#pragma omp simd reduction(+ : sum_re, sum_im)
    for (size_t i = 0; i < SIM_RAYS; i++) {
        sum_re += re[i];
        sum_im += im[i];
    }
    *sum = CMPLXF(sum_re, sum_im);
}
FADE_KERNEL(rays, rays_loop,
            (const uint32_t *phases, const uint32_t *steps, uint32_t count, fade_cf *sum),
            (phases, steps, count, sum))

fade_cf sim_sum_rays(const uint32_t *phases, const uint32_t *steps, uint32_t count)
{
    fade_cf sum = 0;
    rays(phases, steps, count, &sum);
    return sum;
}

FADE_INLINE void phasors_loop(float *restrict out, const double *axis, size_t n, double first,
                              double slope)
{
    for (size_t i = 0; i < n; i++) {
        const double cycles = first + slope * axis[i];
        /* Half a cycle either way must fit an int32_t, hence the doubling afterwards. */
        const int32_t half = (int32_t)((cycles - rint(cycles)) * 0x1p31);
        phasor(2 * (uint32_t)half, &out[2 * i], &out[2 * i + 1]);
    }
}
FADE_KERNEL(phasors, phasors_loop,
            (float *out, const double *axis, size_t n, double first, double slope),
            (out, axis, n, first, slope))

void sim_phasors(fade_cf *out, const double *axis, size_t n, double first_cycles, double slope)
{
    phasors((float *)out, axis, n, first_cycles - rint(first_cycles), slope);
}

int64_t sim_lagrange(double position, int n, float *weights)
{
    const double first = floor(position) + 1 - n / 2.0;
    for (int i = 0; i < n; i++) {
        double above = 1, below = 1;
        for (int j = 0; j < n; j++) {
            above *= j == i ? 1 : position - first - j;
            below *= j == i ? 1 : i - j;
        }
        weights[i] = (float)(above / below);
    }
    return (int64_t)first;
}
