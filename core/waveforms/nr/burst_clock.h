/* A beam's timing from burst to burst. The channel may fade anew in 20 ms, so no single block's
 * profile tells where delay 0 is, and a loop that trusted one could follow the wrong path for good.
 * Instead the clock is the one that makes the recent profiles' sum sharpest, and that sum is
 * aligned with its long-term mean. Positions and lengths are in received samples. */
#ifndef CORE_WAVEFORMS_NR_BURST_CLOCK_H
#define CORE_WAVEFORMS_NR_BURST_CLOCK_H

#include "candidates.h"
#include "frontend/pdp_aligner.h"

/* Bursts repeat after 5, 10, 20, 40, 80 or 160 ms (TS 38.331, ssb-Periodicity). */
#define HALF_FRAME_S 5e-3

/* In prefixes from delay 0, either way. The first block may have had its first path in a fade. */
#define FARTHEST_FIRST_PATH 0.6

enum { RECENT_BLOCKS = 32 };

typedef struct {
    double position; /* that its delay 0 stands for */
    int64_t half_frame;
    fade_cf lags[FADE_NR_SUBCARRIERS];
} block_profile;

typedef struct {
    /* For the caller to set. */
    pdp_aligner *aligner;
    double n_symbols;            /* behind a block's profile, over all antennas */
    double body, nominal_period; /* a symbol's body, and half a frame */

    double start;      /* of the last block, on its first path */
    double period;     /* half a frame, as measured */
    double backoff;    /* in bodies: how early the transforms start, to hold all the paths */
    uint64_t n_blocks; /* that follow on from each other; set it to 0 at a gap */
    uint64_t n_learnt; /* behind the mean, which outlasts gaps so that paths keep their delays */

    block_profile recent[RECENT_BLOCKS];
    fade_cf sum[FADE_NR_SUBCARRIERS], mean[FADE_NR_SUBCARRIERS];
    double usual_change; /* 1 less a block's correlation with the sum */
} burst_clock;

/* Takes the next block's profile, whose delay 0 is at `position`. Returns whether the block follows
 * on from the last. */
bool burst_clock_update(burst_clock *c, double position, const fade_cf *lags);

#endif
