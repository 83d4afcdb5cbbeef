/* A packet's power delay profile: WIFI_PROFILE_BINS values round a circle of 3.2 us, under a Hann
 * window. It serves to place and compare packets; the estimators make the figures. */
#ifndef CORE_WAVEFORMS_WIFI_PROFILE_H
#define CORE_WAVEFORMS_WIFI_PROFILE_H

#include "packet.h"

/* Scales it to a sum of 1. */
void wifi_profile_normalise(float *profile);
/* The strongest delay, within half the circle of 0. */
double wifi_profile_peak_s(const float *profile);
/* The share of the power in the third of the circle about the peak. */
double wifi_profile_concentration(const float *profile);
/* By how many samples to move an FFT window, so that the paths lie in the middle of a guard. */
int64_t wifi_profile_window(const float *profile, uint32_t guard);
/* How much later `profile` is than `reference`. It looks about `guess_s`. */
double wifi_profile_lag_s(const float *profile, const float *reference, double guess_s);
/* Moves `mean` by `weight` towards `profile`, taken `lag_s` earlier. */
void wifi_profile_add(float *mean, const float *profile, double lag_s, float weight);
/* Whether it could be that of several antennas with the legacy cyclic shifts. */
bool wifi_profile_suggests_shifts(const float *profile);

#endif
