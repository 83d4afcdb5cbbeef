/* What the host measures from the pilots by itself: a delay profile to check each estimator
 * against, and the moments of the channel's power that give Rice's K. */
#ifndef CORE_METRICS_PILOT_CHECK_H
#define CORE_METRICS_PILOT_CHECK_H

#include "profile_bins.h"

typedef struct {
    double frames;
    double *second, *fourth; /* [link]: sums of the frames' means of |H|^2 and |H|^4 */
} power_moments;

typedef struct {
    const fade_layout *layout;
    fade_pilots *pilots;     /* NULL without pilots */
    fade_profiler *profiler; /* NULL where they give no profile */
    profile_store store;
    profile_bins bins;
    uint64_t n_offered; /* since the window was cleared */
    double window_frames;
    power_moments window, run;
} pilot_check;

void pilot_check_open(pilot_check *c, const fade_layout *layout, prefix_loss prefix,
                      size_t window_frames, fade_arena *arena);
void pilot_check_close(pilot_check *c);
/* Looks at the first frames, and then at one in a few. `noise_power_lin` may be NaN. */
void pilot_check_add(pilot_check *c, const fade_frame *frame, size_t class_index,
                     double noise_power_lin, bool to_run);
void pilot_check_commit(pilot_check *c);
void pilot_check_clear_window(pilot_check *c);
/* NaN where the power varies as much as Rayleigh fading makes it, or too little to measure. */
double pilot_check_k_factor_db(const pilot_check *c, const power_moments *m);

#endif
