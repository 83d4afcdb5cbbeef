/* One beam of one cell, followed from burst to burst, and its stream of frames. */
#ifndef CORE_WAVEFORMS_NR_BEAM_H
#define CORE_WAVEFORMS_NR_BEAM_H

#include "burst_clock.h"
#include "frontend/context.h"
#include "reader.h"

/* What all beams share. */
typedef struct {
    const waveform_context *context;
    double time_s;   /* at position 0 */
    double shift_hz; /* of the input's centre from the capture's */
    double max_cfo_hz;
} beam_surroundings;

typedef struct {
    fade_arena arena;
    const beam_surroundings *around;
    ssb_reader *reader;
    uint32_t cell_id, index, numerology;
    bool is_wanted; /* otherwise it is followed, but gives no frames */
    bool is_locked;
    double last_start; /* of its last block */
    double due;        /* where its next one should start, if the period stays as it was */
    double offset_hz;
    double nominal_hz; /* its point of the raster, or NaN */
    uint64_t n_offsets, n_frames;

    burst_clock clock;
    frame_shape shape;
    fade_cf *channel, *last_channel; /* [rx][subcarrier] */
} beam;

/* `has_namesake`: its cell's identity is in use on another frequency too. The first two arguments
 * must outlive it. */
beam *beam_create(const beam_surroundings *around, ssb_reader *reader, const ssb *first,
                  bool has_namesake, fade_error *err);
void beam_destroy(beam *b); /* accepts NULL */
bool beam_is_near(const beam *b, uint32_t numerology, double offset_hz);
/* Where its next block may start, at `position` or after. It must be locked. */
candidate beam_predict(const beam *b, int64_t position);
/* Sends the frame of one of its blocks. They come in order. */
fade_status beam_take(beam *b, const ssb *block, fade_error *err);

#endif
