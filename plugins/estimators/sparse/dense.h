/* What the pilots' mean delay profile says beyond the paths: the noise floor, and the dense part.
 *
 * Where a channel is diffuse, paths fitted to it are many, leave out its tail, and make that tail
 * pass for noise. The profile then takes over as the prior of a Wiener filter. */
#ifndef SPARSE_DENSE_H
#define SPARSE_DENSE_H

#include "model.h"
#include "prior.h"

#include <fadescope/profile.h>

/* A filter averages about this many pilot symbols on each subcarrier. */
#define AVERAGED_SYMBOLS 4.0

typedef struct {
    const snapshots *snapshots;
    fade_profiler *profiler; /* NULL where the layout has no profile */
    fade_gate gate;
    size_t taper;                    /* which of those that suit ever wider spreads */
    double noise_gain, noise_moment; /* the profiler's, as means like the bins */
    double n_frames;                 /* in the means, up to their memory */
    uint64_t n_passed;               /* frames since the last that was profiled */
    uint64_t age;                    /* frames since the means were started */
    double *mean;                    /* [3][bin], over all links */
    bool *spurs;                     /* [subcarrier] */
    size_t n_spurs;
    float *pooled; /* [3][bin], of the newest frame */
    double tx_power[FADE_MAX_TX];
    double frame_noise, recent_noise; /* of an element: in the newest frame, and in the last few */
    size_t n_free;                    /* bins that hold only noise */

    /* Of the last dense_survey. */
    delay_prior prior;
    double occupancy; /* resolution bins that hold power of their own */
} dense;

fade_status dense_open(dense *d, const snapshots *l, fade_arena *arena, fade_error *err);
void dense_close(dense *d);
void dense_reset(dense *d);
/* After the pilots have been pushed. It may pass over a frame that would add little. Returns
 * whether it began afresh, with another channel. */
bool dense_learn(dense *d);
/* After a fit has weighed the pilots. A new spur in the first frames starts the profile afresh. */
void dense_avoid_spurs(dense *d);
/* Finds the floor, and the prior. */
void dense_survey(dense *d);
/* The mean power at a delay, if that is well above the floor; otherwise, or off the axis, 0. */
double dense_level_at(const dense *d, double delay_s);
/* Of the mean power in a bin, in steps of the profile from its start; and its variance. */
double dense_centroid(const dense *d, size_t bin, double *variance);
/* How many independent values one frame's noise power rests on. */
double dense_floor_terms(const dense *d);

#endif
