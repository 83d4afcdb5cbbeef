/* The front end: from samples to frames of the grid, for every sampled waveform. It decides only
 * by the samples' positions, so how they were cut into blocks changes nothing. */
#ifndef CORE_FRONTEND_FOLLOWER_H
#define CORE_FRONTEND_FOLLOWER_H

#include "search.h"

/* The frames' form. */
typedef struct {
    fade_layout layout;      /* its pilots go on for n_pilot_frames frames */
    uint32_t n_pilot_frames; /* before they repeat */
    bool is_lte;
    fade_lte_cell cell;
} frame_shape;

typedef struct {
    double time_s;
    uint64_t count; /* of frames on the air since the lock, skipped ones too */
    uint32_t pilot_frame;
    int64_t end;              /* the position after its last sample */
    double cfo_hz, clock_ppm; /* NaN without sync */
} frame_facts;

typedef enum {
    FRONT_WAIT,  /* it needs more samples */
    FRONT_SHAPE, /* front_shape is new: the next grid has its size */
    FRONT_LOCK,
    FRONT_FRAME,
    FRONT_BREAK, /* the timing jumped, so the next frame does not follow on */
    FRONT_LOST,  /* err says how */
    FRONT_MISS,  /* a search failed; err says what it looked for */
    FRONT_ERROR,
} front_event;

typedef struct front front;

/* A `live` one rests between failed searches, to keep up. The arguments must outlive it. */
front *front_create(const settings *config, samples *input, bool live, fade_error *err);
void front_destroy(front *f); /* accepts NULL */
/* The samples have restarted, at `time_s`. Without sync, frames began `elapsed` samples before. */
void front_restart(front *f, double time_s, uint64_t elapsed);
/* `last` says that no more samples will follow these. `grid` may be NULL before FRONT_SHAPE. */
front_event front_step(front *f, bool last, fade_cf *grid, frame_facts *facts, fade_error *err);
const frame_shape *front_shape(const front *f);
const acquisition *front_acquisition(const front *f);

#endif
