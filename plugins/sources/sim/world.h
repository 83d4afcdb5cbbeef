/* Everything between the transmitters and the converter: emitters, antennas, offsets and noise. */
#ifndef SIM_WORLD_H
#define SIM_WORLD_H

#include "emitter.h"

#include <fadescope/plugin.h>

/* Start from {0}. */
typedef struct {
    const sim_config *config;
    sim_format format;
    sim_receiver receiver;
    fade_point *positions_m; /* NULL without a configured array */
    sim_emitter *emitters;   /* the wanted signal, the interferers, the other transmitters */
    uint32_t n_emitters;
    double noise_power_lin;
    fade_cf *carrier; /* [SIM_CHUNK] */
} sim_world;

/* `err` is not NULL. On failure, sim_world_free is still due. */
fade_status sim_world_init(sim_world *world, const sim_config *config, const fade_context *context,
                           fade_arena *arena, fade_error *err);
/* Fills out[rx][SIM_CHUNK] with chunks 0, 1, 2 ... in turn. Full scale is 1. */
fade_status sim_world_chunk(sim_world *world, int64_t chunk, fade_cf *out, fade_error *err);
void sim_world_free(sim_world *world);

#endif
