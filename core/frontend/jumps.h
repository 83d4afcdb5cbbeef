/* Notices that the signal has jumped under the tracker. The pilots' comb repeats in delay and in
 * frequency, so tracking could otherwise go on at a wrong place for good. */
#ifndef CORE_FRONTEND_JUMPS_H
#define CORE_FRONTEND_JUMPS_H

#include <fadescope/base.h>

enum { RECENT_FRAMES = 4 };

/* All zeros before the first frame. A `change` is 1 less the correlation of a frame's delay
 * profile with that of the recent frames, and `energy` is that of its pilots. */
typedef struct {
    uint64_t frames;
    double usual_energy, usual_change, earlier_changes[2];
    uint32_t surprises; /* frames in a row that changed more than is usual */

    double complex turning; /* the mean phasor of the carrier's error */
    bool was_steady;
    uint64_t comparisons;
    double usual_noise, usual_share; /* what differs between pilots at two times */
    uint32_t noisy_frames;           /* in a row */
} jump_watch;

/* Whether so sudden a change at so steady a power is worth trying to explain by a shift. */
bool jumps_plausible(const jump_watch *w, double change, double energy);
/* Whether the change that is left after the best shift is small enough to believe in the shift. */
bool jumps_explained(const jump_watch *w, double change, double left);
/* What the pilots' history shows, or NULL. */
const char *jumps_lasting(const jump_watch *w);

/* Returns whether the frame should join the recent ones. */
bool jumps_learn_profile(jump_watch *w, double change, double energy);
/* `product` sums pilots times the conjugates of earlier ones, whose mean energy is `energy`, or 0
 * when that says nothing of the noise. */
void jumps_learn_pilots(jump_watch *w, double complex product, double energy);

#endif
