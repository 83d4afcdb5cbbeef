/* The delay figures of a mean profile, and how well they are known. */
#ifndef CORE_METRICS_PROFILE_FIGURES_H
#define CORE_METRICS_PROFILE_FIGURES_H

#include "profile_bins.h"

/* Variances of delay, in s^2. Noise can make them negative. */
typedef struct {
    bool found; /* something stands above the noise; nothing else holds without it */
    double resolution_s;
    double variance;
    double least, most;  /* as the threshold moves either way */
    double with_images;  /* if what may be images were paths */
    double hidden_tail;  /* what a tail under the noise could add */
    double noise_error;  /* the standard error from noise */
    double fading_error; /* that from seeing a single draw of a diffuse channel */
    double taper_error;  /* the part of that which a still channel has too, under the taper */
    double prefix_error; /* that of making up for paths past the prefix */
    bool floor_repeats;  /* it averages far less than noise would */
    bool noise_limited;  /* a path at the threshold would not be seen */
    /* Of the kept power that lies far from every kept bin of a histogram. */
    double uncovered_share, covered_variance;
} profile_spread;

/* `cover` may be NULL. Call after profile_bins_load. */
profile_spread profile_spread_of(profile_bins *b, double threshold_db,
                                 const delay_histogram *cover);
/* Fills delay, tx, rx and the measured bandwidths. Call it last. */
void profile_fill_figures(profile_bins *b, double threshold_db, channel_figures *out);

#endif
