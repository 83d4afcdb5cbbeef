/* What a waveform is given to work with. */
#ifndef CORE_FRONTEND_CONTEXT_H
#define CORE_FRONTEND_CONTEXT_H

#include "frames.h"
#include "samples.h"

#include <fadescope/param.h>
#include <fadescope/signal.h>

typedef enum { SYNC_AUTO, SYNC_NONE } sync_mode;

/* The keys that continuous signals with pilots share. */
typedef struct {
    int32_t sync, modulation, payload;
    int64_t block_bits;
    double code_rate, max_cfo_hz;
} link_keys;

typedef struct {
    /* NULL for channel state. Offset and mirror are already undone, and DC is removed unless the
     * waveform clears removes_dc; its estimate comes from the waveform's calls to samples_survey.
     */
    samples *input;
    const frame_port *port;
    double carrier_hz;     /* at 0 Hz of the input; NaN when unknown */
    fade_list channel_map; /* of doubles, for channel state; samples are mapped already */
    bool live;             /* then rest between failed searches, to keep up */
    bool keeps_filter;     /* a through calibration is being made or used, so guess at no filter */
} waveform_context;

#endif
