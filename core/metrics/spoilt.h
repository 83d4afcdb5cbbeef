/* Finds frames in which much of the signal has turned to noise: at a lock, at a drop of samples,
 * or in a multicast subframe, which has data where pilots are expected. */
#ifndef CORE_METRICS_SPOILT_H
#define CORE_METRICS_SPOILT_H

#include <fadescope/base.h>

enum { SPOILT_HISTORY = 20 };

/* Start from {0}. */
typedef struct {
    double noise[SPOILT_HISTORY], signal[SPOILT_HISTORY];
    size_t count;
} spoilt_watch;

typedef struct {
    double noise, signal;
} frame_levels;

/* Notes a frame's powers, and returns those of a sound frame among the last few. */
frame_levels spoilt_note(spoilt_watch *w, frame_levels now);
bool is_spoilt(frame_levels frame, frame_levels sound);

#endif
