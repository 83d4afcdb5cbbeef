/* Notices that one receiver of an array has slipped against the others, as when it drops a buffer.
 * Within a narrow band, antennas that hear the same signal at the same time are coherent, whatever
 * the channel. One that has slipped keeps its power, and is coherent with none. */
#ifndef CORE_PIPELINE_SLIPS_H
#define CORE_PIPELINE_SLIPS_H

#include "frontend/frames.h"

typedef struct {
    double coherence, power; /* the usual ones */
    uint32_t odd_frames;     /* in a row */
} antenna_history;

/* All zeros at first. */
typedef struct {
    uint64_t stream, passed_over;
    antenna_history antennas[FADE_MAX_CHANNELS];
    bool has_slipped;
} slip_watch;

enum { MOST_SLIP_ROWS = 16 };

/* The symbols that are looked at, and how many: 0 where a slip cannot be seen. */
size_t choose_slip_rows(const fade_layout *l, uint32_t rows[MOST_SLIP_ROWS]);
/* Returns FLAG_ANTENNA_SLIP while it lasts, or 0. It warns when one begins. */
uint32_t watch_slips(slip_watch *w, const frame_shape *shape, const fade_cf *grid,
                     const event_sink *to);

#endif
