/* The two axes of a square constellation are independent, so every loop here runs over real
 * values and at most eight levels. */
#include "soft_bits.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

enum { BLOCK = 128, MAX_AXIS_BITS = 3, MAX_LEVELS = 1 << MAX_AXIS_BITS };

/* Floats without a sign sort as their bits do. Compared as floats they leave branches, which
 * keep gcc from vectorising. */
FADE_INLINE float smaller(float a, float b)
{
    int32_t first, second;
    memcpy(&first, &a, sizeof first);
    memcpy(&second, &b, sizeof second);
    first = first < second ? first : second;
    memcpy(&a, &first, sizeof a);
    return a;
}

FADE_INLINE float clamp(float x, float limit)
{
    return copysignf(smaller(fabsf(x), limit), x);
}

/* exp(-|x|), to 4e-6; libm's does not vectorise. The floor keeps sums and their ratios clear of
 * denormals, and lies far enough past the LLR limit to change no result. */
FADE_INLINE float decay(float x)
{
    const float octaves = smaller(fabsf(x), 80) * -1.44269504F;
    const int32_t whole = (int32_t)(octaves - 0.5F);
    const float r = (octaves - (float)whole) * 0.69314718F;
    const int32_t bits = (whole + 127) * (1 << 23);
    float power;
    memcpy(&power, &bits, sizeof power);
    return power * (1 + r * (1 + r * (0.5F + r * (1.0F / 6 + r * (1.0F / 24 + r * (1.0F / 120))))));
}

/* log(x) for a normal x > 0, to 2e-6, by the series of atanh. */
FADE_INLINE float log_positive(float x)
{
    const int32_t root_half = 0x3F3504F3;
    int32_t bits;
    memcpy(&bits, &x, sizeof bits);
    const int32_t octaves = (bits - root_half) >> 23;
    bits -= octaves * (1 << 23);
    float mantissa;
    memcpy(&mantissa, &bits, sizeof mantissa);
    const float u = (mantissa - 1) / (mantissa + 1), u2 = u * u;
    return 0.69314718F * (float)octaves + u * (2 + u2 * (2.0F / 3 + u2 * 0.4F));
}

/* Level 0 is the highest. */
FADE_INLINE float level_value(int n_bits, int level)
{
    const float step = n_bits == 1 ? 0.70710678F : n_bits == 2 ? 0.31622777F : 0.15430335F;
    return step * (float)((1 << n_bits) - 1 - 2 * level);
}

/* TS 36.211 7.1 is a Gray code whose first bit is the sign. The others are 0 towards the middle,
 * which is the complement of the reflected code. */
FADE_INLINE int level_bit(int n_bits, int level, int bit)
{
    return ((level ^ level >> 1) >> (n_bits - 1 - bit) & 1) ^ (bit > 0);
}

/* Each level's likelihood over the likeliest's. */
FADE_INLINE void weigh_levels(int n_bits, float x, float precision, float *weights)
{
    const int n_levels = 1 << n_bits;
    float nearest = INFINITY;
#pragma GCC unroll 8
    for (int level = 0; level < n_levels; level++) {
        weights[level] = fabsf(x - level_value(n_bits, level));
        nearest = smaller(nearest, weights[level]);
    }
#pragma GCC unroll 8
    for (int level = 0; level < n_levels; level++) {
        weights[level] = decay((weights[level] - nearest) * (weights[level] + nearest) * precision);
    }
}

FADE_INLINE void axis_precisions(const float *variances, size_t n, float *precisions)
{
    for (size_t i = 0; i < n; i++) {
        precisions[2 * i] = precisions[2 * i + 1] = 1 / soft_variance(variances[i]);
    }
}

FADE_INLINE void qam_block(int n_bits, const float *restrict x, const float *restrict variances,
                           size_t n, float *restrict llr)
{
    const int n_levels = 1 << n_bits;
    float precisions[2 * BLOCK], planes[MAX_AXIS_BITS][2 * BLOCK];
    axis_precisions(variances, n, precisions);
    for (size_t i = 0; i < 2 * n; i++) {
        float weights[MAX_LEVELS];
        weigh_levels(n_bits, x[i], precisions[i], weights);
#pragma GCC unroll 3
        for (int bit = 0; bit < n_bits; bit++) {
            float sums[2] = {0, 0};
#pragma GCC unroll 8
            for (int level = 0; level < n_levels; level++) {
                sums[level_bit(n_bits, level, bit)] += weights[level];
            }
            planes[bit][i] = clamp(log_positive(sums[0] / sums[1]), SOFT_BITS_LIMIT);
        }
    }
    for (size_t i = 0; i < n; i++) {
        for (int bit = 0; bit < n_bits; bit++, llr += 2) {
            memcpy(llr, &planes[bit][2 * i], 2 * sizeof *llr);
        }
    }
}

FADE_INLINE void bits_loop(fade_modulation modulation, const float *restrict x,
                           const float *restrict variances, size_t n, float *restrict llr)
{
    if (modulation == FADE_QPSK) {
        for (size_t i = 0; i < n; i++) {
            const float gain = 2.82842712F / soft_variance(variances[i]);
            llr[2 * i] = clamp(gain * x[2 * i], SOFT_BITS_LIMIT);
            llr[2 * i + 1] = clamp(gain * x[2 * i + 1], SOFT_BITS_LIMIT);
        }
        return;
    }
    for (size_t first = 0; first < n; first += BLOCK) {
        const size_t count = n - first < BLOCK ? n - first : BLOCK;
        if (modulation == FADE_16QAM) {
            qam_block(2, x + 2 * first, variances + first, count, llr + 4 * first);
        } else {
            qam_block(3, x + 2 * first, variances + first, count, llr + 6 * first);
        }
    }
}
FADE_KERNEL(bits_kernel, bits_loop,
            (fade_modulation modulation, const float *x, const float *variances, size_t n,
             float *llr),
            (modulation, x, variances, n, llr))

void soft_bits(fade_modulation modulation, const fade_cf *symbols, const float *variances, size_t n,
               float *llr)
{
    bits_kernel(modulation, (const float *)symbols, variances, n, llr);
}

FADE_INLINE void moments_block(int n_bits, const float *restrict x, const float *restrict variances,
                               size_t n, float *restrict means, float *restrict posterior_variances)
{
    const int n_levels = 1 << n_bits;
    float precisions[2 * BLOCK], spreads[2 * BLOCK];
    axis_precisions(variances, n, precisions);
    for (size_t i = 0; i < 2 * n; i++) {
        float weights[MAX_LEVELS], total = 0, mean = 0, spread = 0;
        weigh_levels(n_bits, x[i], precisions[i], weights);
#pragma GCC unroll 8
        for (int level = 0; level < n_levels; level++) {
            total += weights[level];
            mean += weights[level] * level_value(n_bits, level);
        }
        mean /= total;
#pragma GCC unroll 8
        for (int level = 0; level < n_levels; level++) {
            const float offset = level_value(n_bits, level) - mean;
            spread += weights[level] * offset * offset;
        }
        means[i] = mean;
        spreads[i] = spread / total;
    }
    for (size_t i = 0; i < n; i++) {
        // NOLINTNEXTLINE(clang-analyzer-core.Undefined*): it does not see that 2 i + 1 < 2 n
        posterior_variances[i] = spreads[2 * i] + spreads[2 * i + 1];
    }
}

FADE_INLINE void moments_loop(fade_modulation modulation, const float *x, const float *variances,
                              size_t n, float *means, float *posterior_variances)
{
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = n - at < BLOCK ? n - at : BLOCK;
        if (modulation == FADE_QPSK) {
            moments_block(1, x + 2 * at, variances + at, count, means + 2 * at,
                          posterior_variances + at);
        } else if (modulation == FADE_16QAM) {
            moments_block(2, x + 2 * at, variances + at, count, means + 2 * at,
                          posterior_variances + at);
        } else {
            moments_block(3, x + 2 * at, variances + at, count, means + 2 * at,
                          posterior_variances + at);
        }
    }
}
FADE_KERNEL(moments_kernel, moments_loop,
            (fade_modulation modulation, const float *x, const float *variances, size_t n,
             float *means, float *posterior_variances),
            (modulation, x, variances, n, means, posterior_variances))

void soft_symbols(fade_modulation modulation, const fade_cf *symbols, const float *variances,
                  size_t n, fade_cf *means, float *posterior_variances)
{
    moments_kernel(modulation, (const float *)symbols, variances, n, (float *)means,
                   posterior_variances);
}
