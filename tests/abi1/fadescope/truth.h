/* An extension of simulated sources. Only scoring and the dashboard see it, never an estimator.
 * Times count from sample 0 at the nominal rate. */
#ifndef FADESCOPE_TRUTH_H
#define FADESCOPE_TRUTH_H

#include <fadescope/estimate.h>
#include <fadescope/frame.h>

#define FADE_TRUTH_ID "fadescope.truth/1"

typedef struct {
    uint32_t struct_size;
    /* Of one element after a unitary FFT. */
    double (*noise_power_lin)(const void *state);
    /* The wanted signal's paths with their mean powers; returns how many, up to FADE_MAX_PATHS.
     * A path that does not fade has a doppler_spread_hz of NaN. */
    uint32_t (*paths)(const void *state, double time_s, fade_path *paths);
    uint32_t (*n_interferers)(const void *state);
    /* The channel [tx][rx][symbol][subcarrier] that a receiver without sync sees at the layout's
     * frequencies and at time_s + layout->times_s. Emitter 0 is the wanted signal. Emitters from
     * 1 are interferers, which have one antenna and send at unit power. Any time may be asked. */
    void (*channel)(void *state, uint32_t emitter, const fade_layout *layout, double time_s,
                    fade_cf *channel);
} fade_truth;

#endif
