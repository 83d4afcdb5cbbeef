/* What plugins see of one stream, and the buffers of its frames. It lasts until the last plugin
 * that was created for it has gone. Only the pipeline's thread changes it. */
#ifndef CORE_PIPELINE_FRAME_POOL_H
#define CORE_PIPELINE_FRAME_POOL_H

#include "calibration/calibration.h"
#include "runner/shared.h"
#include "sink.h"

typedef struct frame_slot {
    observed_frame seen;
    uint64_t epoch;   /* changes at every gap */
    double arrival_s; /* when its last sample reached the host, on the monotonic clock */
    time_and_place received;
    uint32_t references;
    frame_buffer buffer;
    fade_cf *hidden, *shown_pilots;
    struct frame_slot *next_free;
} frame_slot;

/* What the source says of itself. */
typedef struct {
    uint32_t n_channels;
    double carrier_hz, rate_hz, heading_deg;
    bool has_positions, has_offsets;
    fade_point positions_m[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS];
} source_facts;

typedef struct frame_pool frame_pool;

frame_pool *frame_pool_create(const settings *config, const frame_shape *shape,
                              const source_facts *source, fade_error *err);
frame_pool *frame_pool_hold(frame_pool *s);
void frame_pool_release(frame_pool *s); /* accepts NULL */
const scene_facts *frame_pool_scene(const frame_pool *s);
/* As the waveform gave it, without the carrier and positions that the pool adds. */
const frame_shape *frame_pool_given_shape(const frame_pool *s);
/* Where its frames lie if a plugin's process can map them, or NULL. */
const shared_memory *frame_pool_shared(const frame_pool *s);
/* `c` is NULL for none. */
fade_status frame_pool_calibrate(frame_pool *s, const calibration *c, fade_error *err);

/* Makes sure of `count` more slots, or gives the promise back when it is negative. */
bool frame_pool_reserve(frame_pool *s, int64_t count);
frame_slot *frame_pool_take(frame_pool *s, bool pilots_suffice);
void frame_pool_give_back(frame_pool *s, frame_slot *slot); /* accepts NULL */
/* Corrects the receivers' errors, and hides the pilots that are to be hidden. */
void frame_pool_finish(const frame_pool *s, frame_slot *slot, const frame_facts *facts);

#endif
