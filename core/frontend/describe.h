/* From a signal's sizes and pilots to the layout that plugins see. */
#ifndef CORE_FRONTEND_DESCRIBE_H
#define CORE_FRONTEND_DESCRIBE_H

#include "frames.h"

#include <fadescope/signal.h>

/* Gives a signal that has its sizes and pilots its bins, prefixes and data elements. */
bool describe_plain_grid(fade_arena *arena, fade_signal *signal, uint32_t prefix);
/* Samples in a frame, at the signal's own rate. */
double signal_frame_length(const fade_signal *signal);
/* All but carrier and positions. `rate_hz` is the one that the signal's sizes count in. */
bool describe_layout(fade_arena *arena, const fade_signal *signal, double rate_hz, uint32_t n_rx,
                     fade_layout *layout);
/* A shape with that layout, one frame of pilots and no title. */
bool describe_shape(fade_arena *arena, const fade_signal *signal, double rate_hz, uint32_t n_rx,
                    const char *transmitter, frame_shape *shape);
fade_status check_grid_size(uint64_t n_tx, uint64_t n_rx, uint64_t n_symbols,
                            uint64_t n_subcarriers, fade_error *err);

#endif
