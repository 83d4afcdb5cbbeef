/* Chooses between the delay spreads that an estimator's paths and its profile give, and sets the
 * interval and the flags. See docs/trust.md. */
#ifndef CORE_METRICS_VERDICT_H
#define CORE_METRICS_VERDICT_H

#include "profile_figures.h"

typedef struct {
    /* Of the paths, or of the channel where there are none. NaN without either. */
    double rms_s, least_s, most_s; /* the last two as the threshold moves */
    double jitter_s2;              /* the variance in the delay of what passes for a single path */
    bool is_crowded;               /* the paths lie as close as those fitted to a diffuse channel */
    bool is_pair;                  /* there are just two */
    bool are_paths;
    profile_spread own;  /* of the estimator's profile */
    profile_spread host; /* of the host's own */
    double resolution_s;
    double links, draws; /* that fade independently, and of that fading in each */
    bool may_fade;       /* it could show Doppler, but none was measured */
    bool is_fast;        /* the channel changes within a frame */
} spread_evidence;

typedef struct {
    bool from_profile;
    double rms_s;
    fade_interval interval_s;
    uint32_t flags;
    double unexplained_share; /* 0 unless that is flagged */
} spread_verdict;

spread_verdict verdict_of(const spread_evidence *e);

#endif
