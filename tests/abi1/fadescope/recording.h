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

typedef struct fade_recorder fade_recorder;

/* `path` is the SigMF pair's name, with or without an ending. `stream` gives the geometry to
 * store, and may be NULL. Refuses to replace a file unless `overwrite` is set. */
FADE_EXPORT fade_recorder *fade_recorder_create(const char *path, const fade_stream *stream,
                                                bool overwrite, fade_error *err);
/* Marks gaps and retunes. The pair is readable whenever the process dies. A new rate, type or
 * channel count gives FADE_ERR_UNSUPPORTED, since one recording cannot hold it. */
FADE_EXPORT fade_status fade_recorder_write(fade_recorder *recorder, const fade_block *block,
                                            fade_error *err);
/* Frees the recorder. Accepts NULL. */
FADE_EXPORT fade_status fade_recorder_finish(fade_recorder *recorder, fade_error *err);

#endif
