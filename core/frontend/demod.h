/* From samples to one frame of the grid, at any sample rate and fractional timing. */
#ifndef CORE_FRONTEND_DEMOD_H
#define CORE_FRONTEND_DEMOD_H

#include "samples.h"

#include <fadescope/signal.h>

/* Where a frame lies in the samples. */
typedef struct {
    double start;       /* of its first prefix */
    double scale;       /* received samples for each of the signal's own */
    double cfo_turns;   /* in each received sample */
    double phase_turns; /* of the carrier at `start` */
    double backoff;     /* how early the transforms start, in the signal's samples */
} timing;

/* Moves the frame by this many of the signal's samples, keeping the carrier's phase continuous. */
void timing_move(timing *t, double distance);

typedef struct demod demod;

/* `scale` is the nominal one. `signal` must outlive it. NULL when out of memory. */
demod *demod_create(const fade_signal *signal, double scale, uint32_t n_rx);
void demod_run(demod *d, samples *s, const timing *t, fade_cf *grid);
/* The same in parts: the symbols after the first `n_done` whose samples lie before `end`, and of
 * those only the `wanted` ones unless that is NULL. Returns how many are then done. */
size_t demod_continue(demod *d, samples *s, const timing *t, const bool *wanted, size_t n_done,
                      int64_t end, fade_cf *grid);
/* How many samples before a frame's start it may read. */
double demod_lookback(const demod *d);
void demod_destroy(demod *d); /* accepts NULL */

#endif
