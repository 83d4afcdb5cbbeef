#include "raw.h"
#include "sigmf.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

track *recording_add_track(fade_recording *r, input *in, fade_error *err)
{
    segment *whole = fade_arena_alloc(&r->arena, 1, sizeof *whole);
    if (!whole || r->n_tracks == FADE_MAX_CHANNELS) {
        input_close(in);
        if (whole) {
            fade_error_set(err, FADE_ERR_UNSUPPORTED, "it has more than the limit of %d channels",
                           FADE_MAX_CHANNELS);
        } else {
            out_of_memory(err);
        }
        return NULL;
    }
    *whole = UNKNOWN_SEGMENT;
    track *t = &r->tracks[r->n_tracks++];
    *t = (track){.in = in,
                 .n_channels = 1,
                 .rate_hz = NAN,
                 .end_byte = SIZE_UNKNOWN,
                 .segments = whole,
                 .n_segments = 1,
                 .heading_deg = NAN};
    return t;
}

fade_status recording_add_segment(fade_recording *r, track *t, segment s, fade_error *err)
{
    if (t->n_segments == MAX_SEGMENTS) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it has more than the limit of %d headers among its samples",
                              MAX_SEGMENTS);
    }
    if (t->n_segments >= t->segment_capacity) {
        t->segment_capacity = 2 * t->n_segments + 16;
        segment *larger = fade_arena_alloc(&r->arena, t->segment_capacity, sizeof *larger);
        if (!larger) {
            return out_of_memory(err);
        }
        t->segments = memcpy(larger, t->segments, t->n_segments * sizeof *larger);
    }
    t->segments[t->n_segments++] = s;
    return FADE_OK;
}

void recording_hold(fade_recording *r, const char *path)
{
    input *in = r->n_held < MAX_HELD ? input_open(path, NULL) : NULL;
    if (in) {
        r->held[r->n_held++] = in;
    }
}

static fade_status check_options(const fade_recording_options *o, fade_error *err)
{
    if (o->rate_hz < MIN_RATE_HZ || o->rate_hz > MAX_FREQUENCY_HZ) {
        return fade_error_set(err, FADE_ERR_RANGE, ASK_RATE " is %g; it must be %g to %g Hz",
                              o->rate_hz, MIN_RATE_HZ, MAX_FREQUENCY_HZ);
    }
    if (o->carrier_hz <= 0 || o->carrier_hz > MAX_FREQUENCY_HZ) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              ASK_CARRIER " is %g; it must be above 0 and at most %g Hz",
                              o->carrier_hz, MAX_FREQUENCY_HZ);
    }
    if (o->n_channels > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_RANGE, ASK_CHANNELS " is %u; the limit is %d",
                              o->n_channels, FADE_MAX_CHANNELS);
    }
    encoding unused;
    bool is_tool = false;
    return o->format ? format_parse(o->format, &unused, &is_tool, err) : FADE_OK;
}

static fade_status open_path(fade_recording *r, const char *path,
                             const fade_recording_options *options, fade_error *err)
{
    const bool is_stdin = strcmp(path, "-") == 0;
    r->name = is_stdin ? "standard input" : fade_arena_text(&r->arena, path);
    if (!r->name) {
        return out_of_memory(err);
    }
    if (options->log) {
        r->log = *options->log;
    }
    fade_status status = is_stdin ? FADE_END : sigmf_open(r, path, options, err);
    if (status == FADE_END) {
        status = raw_open(r, path, options, err);
    }
    if (status == FADE_OK) {
        status = recording_validate(r, options, err);
    }
    return status == FADE_OK ? FADE_OK : fade_error_prefix(err, "%s", r->name);
}

fade_recording *fade_recording_open(const char *path, const fade_recording_options *options,
                                    fade_error *err)
{
    static const fade_recording_options none = {.rate_hz = NAN, .carrier_hz = NAN};
    options = options ? options : &none;
    if (check_options(options, err) != FADE_OK) {
        return NULL;
    }
    fade_error problem = {0};
    fade_recording *r = calloc(1, sizeof *r);
    if ((r ? open_path(r, path, options, &problem) : out_of_memory(&problem)) != FADE_OK) {
        fade_error_set(err, problem.code, "%s", problem.message);
        fade_recording_close(r);
        return NULL;
    }
    return r;
}

void fade_recording_close(fade_recording *recording)
{
    if (!recording) {
        return;
    }
    for (uint32_t i = 0; i < recording->n_tracks; i++) {
        input_close(recording->tracks[i].in);
    }
    for (size_t i = 0; i < recording->n_held; i++) {
        input_close(recording->held[i]);
    }
    fade_arena_free(&recording->arena);
    free(recording);
}
