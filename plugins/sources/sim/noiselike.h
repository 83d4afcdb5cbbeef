/* Unknown signals: Gaussian noise of unit power, in a band and in bursts, through a channel. */
#ifndef SIM_NOISELIKE_H
#define SIM_NOISELIKE_H

#include "segment.h"

typedef struct sim_noiselike sim_noiselike;

sim_noiselike *sim_noiselike_create(const sim_channel *channel, uint64_t seed, fade_error *err);
void sim_noiselike_destroy(sim_noiselike *sources); /* accepts NULL */
/* The next run of samples. The first starts at sample 0. */
const sim_segment *sim_noiselike_next(sim_noiselike *sources);

#endif
