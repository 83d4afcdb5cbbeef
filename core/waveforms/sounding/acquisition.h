/* Finds the reference in the samples, how it is repeated, and whether it is really what was sent.
 */
#ifndef CORE_WAVEFORMS_SOUNDING_ACQUISITION_H
#define CORE_WAVEFORMS_SOUNDING_ACQUISITION_H

#include "correlator.h"
#include "frontend/code_match.h"
#include "frontend/context.h"
#include "frontend/demod.h"

/* What the parts of the waveform share. */
typedef struct {
    const sounding_keys *keys;
    const waveform_context *context;
    correlator *correlator;
    double max_delay; /* in samples, as are the next two */
    int64_t window,
        margin;    /* of a search, and how far around an occurrence its neighbours matter */
    double time_s; /* at position 0 */
} sounder;

/* Reads single periods. */
typedef struct {
    fade_arena arena;
    period_plan plan;
    fade_signal signal;
    demod *demod;
    code_matcher *matcher;
    fade_cf *grid; /* [rx][bin] */
    fade_cf *rows;
} period_reader;

typedef struct {
    period_reader reader; /* the caller frees it, whatever the result */
    bool is_regular;
    double gap;
    int64_t first_position;
    timing where;      /* of some occurrence's transform */
    bool knows_offset; /* the samples have told it from its rivals */
    /* The nearest rival that fits nearly as well, if any: how far off it is in turns for each
     * sample, and by how many samples it moves the paths. */
    double rival_turns, rival_delay;
} sounding_signal;

/* FADE_OK, an error, or FADE_AGAIN with the reason in err->message. */
fade_status acquire(const sounder *s, int64_t first, size_t count, sounding_signal *found,
                    fade_error *err);
/* Corrects found->where.cfo_turns by the occurrence whose transform starts at `start`. */
void refine_offset(const sounder *s, sounding_signal *found, uint32_t antenna, double start);
/* Whether the transform of occurrence i holds nothing of its neighbours, or else follows one
 * directly, so that the channel is circular. */
bool is_usable(const sounder *s, const period_plan *plan, const occurrences *o, size_t i);
/* The frames' shape for a signal from describe_periods. */
bool describe_sounding_shape(fade_arena *arena, const fade_signal *signal, double max_delay,
                             double rate_hz, uint32_t n_rx, frame_shape *shape);
void period_reader_free(period_reader *r);

#endif
