/* Measures where the channel lies in Doppler, from the responses at the delays that hold
 * signal. */
#ifndef MAP_DOPPLER_H
#define MAP_DOPPLER_H

#include "delay.h"

typedef struct {
    const map_delay *delay;
    map_spectrum spectrum; /* over evenly resampled groups */
    bool has_spectrum;
    autocorrelation before, now;
    uint32_t *chosen; /* delay bins */
    size_t n_chosen;
    fade_cf *series, *bins, *from_earlier, *from_later;
    uint32_t *earlier; /* [even time]: the group before it */
} map_doppler;

bool map_doppler_init(map_doppler *doppler, const map_delay *delay, fade_arena *arena);
void map_doppler_reset(map_doppler *doppler);
/* Uses the delay spectrum's bins above `threshold`. `earlier` is of an earlier frame, or NULL. */
void map_doppler_measure(map_doppler *doppler, const map_responses *responses,
                         const map_responses *earlier, double threshold, const double *noise_lin,
                         double guess_hz);
void map_doppler_commit(map_doppler *doppler, double keep);

#endif
