/* Reading IQ recordings, streamed, and writing SigMF. See docs/recordings.md. */
#ifndef FADESCOPE_RECORDING_H
#define FADESCOPE_RECORDING_H

#include <fadescope/stream.h>

/* What a file does not say itself. A value given here overrides the file's, with a warning. */
typedef struct {
    uint32_t struct_size;
    const char *format;  /* a tool's name or a SigMF datatype; NULL: the file must say */
    double rate_hz;      /* NaN when not given */
    double carrier_hz;   /* NaN when not given */
    uint32_t n_channels; /* 0 when not given */
    const fade_log *log;
} fade_recording_options;

typedef struct fade_recording fade_recording;

/* "-" is standard input. Missing or wrong options give FADE_ERR_RANGE. */
FADE_EXPORT fade_recording *
fade_recording_open(const char *path, const fade_recording_options *options, fade_error *err);
FADE_EXPORT void fade_recording_describe(const fade_recording *recording, fade_stream *stream);
/* FADE_OK, FADE_AGAIN (a quiet pipe), FADE_END or an error. Data is lent until the next call. */
FADE_EXPORT fade_status fade_recording_read(fade_recording *recording, fade_block *block,
                                            fade_error *err);
/* Starts again. sample_index goes on counting, and the next block is marked as a gap. */
FADE_EXPORT fade_status fade_recording_rewind(fade_recording *recording, fade_error *err);
FADE_EXPORT void fade_recording_close(fade_recording *recording); /* accepts NULL */

/* Lengths and positions count the samples that are played, so a gap takes no time. */
typedef struct {
    uint32_t struct_size; /* set by the caller */
    bool seekable;        /* false for a pipe */
    uint64_t n_samples;   /* 0 when unknown */
    uint64_t next_sample;
    double duration_s;     /* NaN when unknown */
    double position_s;     /* of the next sample */
    int64_t start_time_ns; /* of the first sample, since 1970 UTC; 0 when unknown */
    /* Of the last block, or of the next after opening or seeking. All but the rate may be NaN. */
    double rate_hz, carrier_hz;
    double latitude_deg, longitude_deg; /* WGS 84 */
} fade_recording_info;

FADE_EXPORT void fade_recording_get_info(const fade_recording *recording,
                                         fade_recording_info *info);
/* Before the first block, sample_index is then the recording's own. Later it goes on counting, and
 * the next block is marked as a gap. A place past the end gives FADE_ERR_RANGE. A pipe can only go
 * forward. */
FADE_EXPORT fade_status fade_recording_seek(fade_recording *recording, uint64_t sample,
                                            fade_error *err);
FADE_EXPORT fade_status fade_recording_seek_time(fade_recording *recording, double position_s,
                                                 fade_error *err);
/* Whether a recording that is open, in any process, uses this file under any of its names. Ask
 * before replacing one. */
FADE_EXPORT bool fade_recording_in_use(const char *path);

/* The extension of a source that plays a recording. Its `control` takes "position_s", "speed",
 * "paused" (0 or 1) and "step_s", which plays that much and then pauses. */
#define FADE_PLAYBACK_ID "fadescope.playback.1"

typedef struct {
    void (*info)(const void *state, fade_recording_info *info);
    double (*speed)(const void *state); /* the host paces the blocks at this times their rate */
    bool (*paused)(const void *state);
} fade_playback;

typedef struct fade_recorder fade_recorder;

/* `path` is the SigMF pair's name, with or without an ending. `stream` gives the geometry to
 * store, and may be NULL. Refuses to replace a file unless `overwrite` is set, and always one
 * that is in use. */
FADE_EXPORT fade_recorder *fade_recorder_create(const char *path, const fade_stream *stream,
                                                bool overwrite, fade_error *err);
/* Marks gaps and retunes. The pair is readable whenever the process dies. A new rate, type or
 * channel count gives FADE_ERR_UNSUPPORTED, since one recording cannot hold it. */
FADE_EXPORT fade_status fade_recorder_write(fade_recorder *recorder, const fade_block *block,
                                            fade_error *err);
/* Frees the recorder. Accepts NULL. */
FADE_EXPORT fade_status fade_recorder_finish(fade_recorder *recorder, fade_error *err);

#endif
