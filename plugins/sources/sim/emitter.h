/* One transmitter or interferer, as the receiver's antennas get it. */
#ifndef SIM_EMITTER_H
#define SIM_EMITTER_H

#include "noiselike.h"
#include "symbols.h"

/* Start from {0}. */
typedef struct {
    uint64_t seed;
    sim_channel channel;
    sim_transmitter *transmitter; /* NULL for a blind signal */
    sim_symbols *symbols;
    sim_noiselike *noiselike;
    const sim_segment *segment; /* the latest */
} sim_emitter;

/* Mean received powers, summed over paths and transmit antennas. */
double sim_emitter_element_power(const sim_emitter *emitter);
double sim_emitter_sample_power(const sim_emitter *emitter);
/* Starts an emitter whose seed, paths and transmitter are set, with its power times `gain_lin`. */
fade_status sim_emitter_start(sim_emitter *emitter, const sim_format *format,
                              const sim_receiver *receiver, double gain_lin, fade_arena *arena,
                              fade_error *err);
/* Writes or adds the chunk from sample `first` to out[rx][SIM_CHUNK]. Chunks come in order. */
fade_status sim_emitter_chunk(sim_emitter *emitter, int64_t first, bool add, fade_cf *out,
                              fade_error *err);
void sim_emitter_free(sim_emitter *emitter);

#endif
