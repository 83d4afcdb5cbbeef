/* What tracker.c, which follows the signal, shares with origin.c, which places delay 0. */
#ifndef CORE_FRONTEND_TRACKER_STATE_H
#define CORE_FRONTEND_TRACKER_STATE_H

#include "carrier.h"
#include "first_path.h"
#include "jumps.h"
#include "tracker.h"

#include <fadescope/dsp.h>
#include <fadescope/pilots.h>

enum {
    MAX_SETS = MAX_PAIRS,
    BUDGET = 1500, /* pilot values that a frame's measurement uses, about */
};

/* Delays are in turns: 1 is the delay at which the pilots' comb aliases. */
struct tracker {
    fade_arena arena;
    const fade_signal *signal;
    const fade_layout *layout;
    fade_pilots *pilots;
    const fade_pilot_set *sets[MAX_SETS];
    size_t n_sets;
    size_t stride, n_lags, size;
    double turn, frame_length; /* in the signal's samples */
    double noise_rows;         /* independent products behind lag 0 */
    fade_fft *to_delay, *to_lag;
    fade_cf *in, *out, *lags, *mean, *recent, *product;
    float *profile;
    double *sorted;

    uint64_t updates, since_update;
    double statistic, usual_statistic, delay;
    /* Some pilots of the last frames that were learnt from, and how far the origin has moved since.
     */
    pilot_row kept[FIRST_PATH_ROWS];
    size_t n_kept, kept_frames;
    fade_cf *kept_values;
    double moved, span;    /* in the signal's samples; the second from the first path to the last */
    double variance[3];    /* of offset, of offset with drift, and of drift */
    double energy, change; /* of this frame, as jumps.h means them */
    jump_watch jumps;
    carrier_loop carrier;
};

/* Keeps the rows of the first sets, on their first antennas, for as many frames as the budget
 * allows. */
void origin_choose_rows(tracker *t);
void origin_keep_pilots(tracker *t);

#endif
