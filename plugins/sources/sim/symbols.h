/* A signal made of symbols, received through a channel one symbol at a time. */
#ifndef SIM_SYMBOLS_H
#define SIM_SYMBOLS_H

#include "segment.h"
#include "transmitter.h"

typedef struct sim_symbols sim_symbols;

sim_symbols *sim_symbols_create(const sim_format *format, sim_transmitter *transmitter,
                                const sim_channel *channel, fade_error *err);
void sim_symbols_destroy(sim_symbols *symbols); /* accepts NULL */
/* The next run of samples, or NULL on failure. The first starts at or before sample 0. */
const sim_segment *sim_symbols_next(sim_symbols *symbols, fade_error *err);

#endif
