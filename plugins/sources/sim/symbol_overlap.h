/* Reads a symbol's waveform at any instant, for the few samples at a symbol's start in which a late
 * path still carries an earlier one. */
#ifndef SIM_SYMBOL_OVERLAP_H
#define SIM_SYMBOL_OVERLAP_H

#include "transmitter.h"

typedef struct sim_overlap sim_overlap;

/* Keeps `n_kept` consecutive symbols at hand. Returns NULL when out of memory. */
sim_overlap *sim_overlap_create(const sim_format *format, sim_transmitter *transmitter,
                                size_t n_kept);
void sim_overlap_destroy(sim_overlap *overlap); /* accepts NULL */

/* Evenly spaced instants, in ticks after the start of frame 0. */
typedef struct {
    double first, step;
    size_t count;
} sim_instants;

/* Adds `sign` times the symbol's tones, which run on beyond its ends, to out[tx][stride]. */
fade_status sim_overlap_add(sim_overlap *overlap, int64_t symbol, sim_instants instants, float sign,
                            fade_cf *out, size_t stride, fade_error *err);

#endif
