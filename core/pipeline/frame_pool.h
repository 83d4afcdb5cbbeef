/* All that belongs to one layout: what plugins see of it, and its frames' buffers. It lasts until
 * the last plugin that was created for it has gone. Only the pipeline's thread changes it. */
#ifndef CORE_PIPELINE_FRAME_POOL_H
#define CORE_PIPELINE_FRAME_POOL_H

#include "calibration/calibration.h"
#include "metrics/meter.h"

typedef struct frame_slot {
    observed_frame seen;
    uint64_t epoch;   /* changes at every gap */
    double arrival_s; /* when its last sample reached the host, on the monotonic clock */
    uint32_t references;
    fade_cf *grid, *hidden;
    double *times_s;
    struct frame_slot *next_free;
} frame_slot;

/* What the source says of its antennas. */
typedef struct {
    uint32_t n_channels;
    double carrier_hz, heading_deg;
    bool has_positions, has_offsets;
    fade_point positions_m[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS];
} source_facts;

typedef struct {
    fade_arena arena;
    uint32_t references;
    scene_facts scene;
    uint16_t channel_of[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS]; /* for each channel */
    uint32_t n_channels;
    fade_cf *corrections; /* [rx][subcarrier] */
    bool corrects;
    frame_slot *free_slots;
    size_t n_slots, slots_promised;
} station;

/* That the configured array fits a source with this many channels. */
fade_status station_check_array(const settings *config, uint32_t n_channels, fade_error *err);
station *station_create(const settings *config, const frame_shape *shape,
                        const source_facts *source, fade_error *err);
void station_release(station *s); /* accepts NULL */
fade_status station_calibrate(station *s, const calibration *c, fade_error *err);

/* Makes sure of `count` more slots, or gives the promise back when it is negative. */
bool station_reserve(station *s, int64_t count);
frame_slot *station_take(station *s);
void station_give_back(station *s, frame_slot *slot); /* accepts NULL */
/* Corrects the receivers' errors, and hides the pilots that are to be hidden. */
void station_finish(const station *s, frame_slot *slot, const frame_facts *facts);

#endif
