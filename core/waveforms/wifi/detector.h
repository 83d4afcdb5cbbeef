/* Looks for the end of an L-STF, whose period is 16 samples, and follows the receiver's DC. */
#ifndef CORE_WAVEFORMS_WIFI_DETECTOR_H
#define CORE_WAVEFORMS_WIFI_DETECTOR_H

#include "baseband.h"

typedef struct {
    int64_t position;  /* where the period was seen to have stopped: about 48 samples late */
    double cfo_turns;  /* in each sample */
    const fade_cf *dc; /* [rx] */
} wifi_candidate;

typedef struct wifi_detector wifi_detector;

/* The caller checks the arena. */
wifi_detector *wifi_detector_create(wifi_baseband *baseband, fade_arena *arena);
void wifi_detector_restart(wifi_detector *d, int64_t position);
/* Goes on until a candidate, or until it would need a sample at `end` or later. */
bool wifi_detector_next(wifi_detector *d, int64_t end, wifi_candidate *candidate);
/* No later candidate lies before this. */
int64_t wifi_detector_position(const wifi_detector *d);

/* It works in steps of this many samples. */
enum { WIFI_DETECTOR_STEP = 512 };

#endif
