/* Sums of delay profiles, over a window of frames and over the whole run. A long window is kept as
 * a few blocks of frames, so its memory does not grow. */
#ifndef CORE_METRICS_PROFILE_STORE_H
#define CORE_METRICS_PROFILE_STORE_H

#include <fadescope/estimate.h>

/* Frames are also averaged in classes, by their place in the pilots' sequence. LTE has ten. */
enum { PROFILE_CLASSES = 10 };

typedef struct {
    double frames;
    double noise_moment; /* summed */
    double *moments;     /* [tx][rx][3][bin], summed */
    double class_frames[PROFILE_CLASSES];
    float *class_power; /* [class][bin], the mean over its frames and all links */
} profile_sum;

typedef struct {
    fade_profile axis; /* without moments */
    uint32_t n_tx, n_rx;
    size_t size; /* of one frame's moments */
    size_t n_blocks, block_frames, newest, held;
    float *blocks;
    double *frames_in;     /* [block]: those that had a profile */
    double *noise_moments; /* [block], summed */
    size_t n_ticks;        /* all frames of the newest block */
    float *pooled;
    profile_sum window, run;
} profile_store;

void profile_store_init(profile_store *s, const fade_profile *axis, uint32_t n_tx, uint32_t n_rx,
                        size_t window_frames, fade_arena *arena);
/* Whether a profile has the store's axis. */
bool profile_store_fits(const profile_store *s, const fade_profile *profile);
void profile_store_add(profile_store *s, const fade_profile *profile, size_t class_index,
                       bool to_run);
/* For a frame without a profile, which still moves the window on. */
void profile_store_pass(profile_store *s);
/* Adds the window to the run, for frames that were kept from it. */
void profile_store_commit(profile_store *s);
void profile_store_clear_window(profile_store *s);

#endif
