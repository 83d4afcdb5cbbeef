/* What the best possible receiver would do, given the simulator's truth. */
#ifndef CORE_EVALUATION_BOUNDS_H
#define CORE_EVALUATION_BOUNDS_H

#include <fadescope/estimate.h>
#include <fadescope/frame.h>

/* The mean squared error of one channel element, for the LMMSE estimator that knows the paths'
 * delays, powers, spectra and directions and sees one frame. NaN when it cannot be had. */
double lmmse_error(const fade_layout *layout, const fade_path *paths, uint32_t n_paths,
                   double noise_power_lin);

typedef struct {
    double delay_s2, doa_deg2, doppler_hz2;
} variances;

/* The Cramer-Rao bound on one path alone, in one frame. NaN for what the layout cannot see. */
variances cramer_rao(const fade_layout *layout, const fade_path *path, double noise_power_lin);

/* Soft bits of one layer, from the combiner that knows all channels. `channels` holds the wanted
 * one and then each interferer's, as [emitter][rx][symbol][subcarrier]; `scratch` has
 * n_emitters * n_rx values. */
void genie_detect(const fade_layout *layout, const fade_cf *received, const fade_cf *channels,
                  size_t n_emitters, double noise_power_lin, fade_cf *scratch, float *llr);

#endif
