/* Delay profiles of separate bursts, and how they lie against each other. A profile is kept as its
 * transform, the correlation over frequency, which can be moved by any fraction. Such `lags` are
 * [n_bins], and delays are in turns: 1 is the length of the transform that gave the bins. */
#ifndef CORE_FRONTEND_PDP_ALIGNER_H
#define CORE_FRONTEND_PDP_ALIGNER_H

#include "extent.h"

typedef struct pdp_aligner pdp_aligner;

typedef struct {
    double delay;
    double correlation, correlation_at_zero; /* 1 for the same shape */
} profile_match;

/* For consecutive bins. NULL when out of memory. */
pdp_aligner *pdp_aligner_create(size_t n_bins);
void pdp_aligner_destroy(pdp_aligner *p); /* accepts NULL */

/* Adds one symbol of one antenna to the next profile. */
void pdp_aligner_add(pdp_aligner *p, const fade_cf *received, const fade_cf *pilots);
/* The share of that profile which is further than `reach` from delay 0. */
double pdp_aligner_share_beyond(const pdp_aligner *p, double reach);
/* Gives it, with an energy of 1, and starts another. */
void pdp_aligner_take(pdp_aligner *p, fade_cf *lags);

/* Of a mean over `n_symbols` with independent noise. `longest` is the longest delay that the signal
 * allows. */
extent pdp_aligner_extent(pdp_aligner *p, const fade_cf *lags, double n_symbols, double longest,
                          bool has_sidelobes);
/* How much later `lags` lies than `mean`. */
profile_match pdp_aligner_match(pdp_aligner *p, const fade_cf *lags, const fade_cf *mean);
/* Moves `mean` by `weight` of the way to `lags`, which is first made earlier by `delay`. */
void pdp_aligner_blend(pdp_aligner *p, fade_cf *mean, const fade_cf *lags, double delay,
                       float weight);

#endif
