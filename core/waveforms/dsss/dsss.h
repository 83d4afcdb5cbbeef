/* What the files of the dsss waveform share. */
#ifndef CORE_WAVEFORMS_DSSS_DSSS_H
#define CORE_WAVEFORMS_DSSS_DSSS_H

#include "frontend/search.h"
#include "waveforms/waveform.h"

/* Averaging this many gains 15 dB over one. */
enum { SEARCH_PILOT_PERIODS = 32 };

typedef struct {
    fade_list code;
    int64_t period_chips, window_chips, sets, data_periods;
} dsss_keys;

typedef struct {
    const dsss_keys *keys;
    fade_error refusal; /* of the last signal that was judged; FADE_OK if it matched */
} dsss_finder;

/* Its `user` is a dsss_finder. */
search_method search_dsss;

#endif
