/* Log-likelihood ratios of QAM symbols in Gaussian noise. */
#ifndef COMMON_SOFT_BITS_H
#define COMMON_SOFT_BITS_H

#include <fadescope/frame.h>

/* No LLR is larger than this: an error probability of 1e-26. */
#define SOFT_BITS_LIMIT 60.0F

/* Variances are held within these, so that 0 and infinity are valid input. NaN counts as the
 * largest. */
#define SOFT_VARIANCE_MIN 1e-12F
#define SOFT_VARIANCE_MAX 1e12F

static inline float soft_variance(float variance)
{
    const float capped = variance < SOFT_VARIANCE_MAX ? variance : SOFT_VARIANCE_MAX;
    return capped > SOFT_VARIANCE_MIN ? capped : SOFT_VARIANCE_MIN;
}

/* symbols[i] is a unit-power constellation point plus circular noise of power variances[i].
 * Writes llr[symbol][bit] = log P(0) / P(1), summed over all points (not max-log). */
void soft_bits(fade_modulation modulation, const fade_cf *symbols, const float *variances, size_t n,
               float *llr);

/* The mean and the variance of each sent symbol, given the same observations. */
void soft_symbols(fade_modulation modulation, const fade_cf *symbols, const float *variances,
                  size_t n, fade_cf *means, float *posterior_variances);

#endif
