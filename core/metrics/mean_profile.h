/* A whole run's delay profile: as a curve to draw, and as the taps of a delay line. */
#ifndef CORE_METRICS_MEAN_PROFILE_H
#define CORE_METRICS_MEAN_PROFILE_H

#include "profile_bins.h"

enum { CURVE_POINTS = 400, MAX_TAPS = FADE_MAX_PATHS };

typedef struct {
    double delay_s, power_lin;
} tap;

typedef struct {
    uint32_t count;
    tap taps[MAX_TAPS]; /* earliest first; the strongest has power 1 */
} tap_list;

typedef struct mean_profile {
    double threshold_db, bandwidth_hz;
    /* The power in a resolution bin, noise included, over that of the strongest. There is no
     * curve where the pilots give none. */
    uint32_t count;
    double first_s, step_s, noise_floor_lin;
    float power_lin[CURVE_POINTS];
    tap_list kept; /* the power that the delay figures count */
} mean_profile;

/* `bins` holds the run, or is NULL. The taps are the kept bins of `paths`, or without it those of
 * `bins`. */
void mean_profile_fill(mean_profile *out, profile_bins *bins, const delay_histogram *paths,
                       double threshold_db);
/* Puts the taps in order, and scales them. */
void tap_list_tidy(tap_list *list);
/* NaN without taps. */
double tap_list_spread_s(const tap_list *list);

#endif
