/* Least-squares channel values at the pilots, for any layout whose antennas can be told apart: in
 * time, in frequency, or by orthogonal codes over time. */
#ifndef FADESCOPE_PILOTS_H
#define FADESCOPE_PILOTS_H

#include <fadescope/frame.h>

/* One antenna's pilots in one symbol, or in one group of symbols after despreading. */
typedef struct {
    uint32_t tx;
    uint32_t first_symbol, last_symbol;
    uint32_t count;
    double time_s;               /* the middle of its symbols, after the frame's time_s */
    const uint32_t *subcarriers; /* [count], ascending */
    const float *weights;        /* [count]: a value's noise is noise_power_lin / weight */
    const fade_cf *values;       /* [rx][count], of the last frame */
} fade_pilot_set;

typedef struct fade_pilots fade_pilots;

/* Refuses, with the reason, a layout without pilots or with antennas that cannot be separated. */
FADE_EXPORT fade_pilots *fade_pilots_create(const fade_layout *layout, fade_error *err);
FADE_EXPORT void fade_pilots_destroy(fade_pilots *pilots); /* accepts NULL */
/* An antenna's sets in time order; at least one. The pointer lasts until destroy. */
FADE_EXPORT const fade_pilot_set *fade_pilots_sets(const fade_pilots *pilots, uint32_t tx,
                                                   uint32_t *n_sets);
/* Refreshes every set's values and time. Never allocates. */
FADE_EXPORT void fade_pilots_run(fade_pilots *pilots, const fade_frame *frame);
/* Noise power of one element in the last frame, with no model of the channel: from high-order
 * differences along frequency or time, whichever is smaller. It reads high on a channel that
 * changes fast both ways, and is NaN with too few pilots. Never allocates. */
FADE_EXPORT double fade_pilots_noise(const fade_pilots *pilots);

#endif
