/* What the combiners of a single layer share, given a channel from an estimator. */
#ifndef COMMON_ONE_LAYER_H
#define COMMON_ONE_LAYER_H

#include "soft_output.h"

/* The detector fills both grids, at least at the data elements. */
typedef struct {
    const fade_layout *layout;
    size_t size;      /* of a grid */
    fade_cf *symbols; /* [symbol][subcarrier] */
    float *variances;
    soft_output *output; /* owns the memory */
} one_layer;

/* Refuses several layers, naming the detectors that take them. */
fade_status one_layer_check(const fade_layout *layout, fade_error *err);
/* Also refuses what soft_output_create does. On success, destroy `output` in the end. */
fade_status one_layer_init(one_layer *c, const fade_layout *layout, fade_error *err);

/* Maximum ratio combining of n elements, in noise of one power. Antennas lie `stride` apart. */
void one_layer_combine(const fade_cf *channel, const fade_cf *received, size_t n_rx, size_t stride,
                       size_t n, float noise_power_lin, fade_cf *symbols, float *variances);

typedef struct {
    double signal_lin;   /* the channel's mean power */
    double residual_lin; /* what it leaves of the pilots */
    /* Interference and noise at one antenna. An estimator may know only the noise, or may pass
     * through the pilots, so this is the larger of its figure and the residual. */
    double disturbance_lin;
} one_layer_powers;

/* False, with zero LLRs and a note in `out`, if there is no channel to combine with. */
bool one_layer_begin(one_layer *c, const fade_frame *frame, const fade_estimate *estimate,
                     one_layer_powers *powers, fade_detection *out);
void one_layer_finish(one_layer *c, const one_layer_powers *powers, fade_detection *out);

#endif
