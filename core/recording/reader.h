/* Every format is opened into the same description: tracks, which hold channels side by side, each
 * cut into segments. open.c picks the format, validate.c checks the result and reader.c plays it.
 */
#ifndef RECORDING_READER_H
#define RECORDING_READER_H

#include "checksum.h"
#include "encoding.h"
#include "input.h"

#include <fadescope/recording.h>
#include <math.h>

#define MIN_RATE_HZ 1.0
#define MAX_FREQUENCY_HZ 1e12

enum { MAX_SEGMENTS = 250000 };
/* The metadata of every channel, and their collection. */
enum { MAX_HELD = FADE_MAX_CHANNELS + 1 };

/* Samples that follow on without a break. */
typedef struct {
    uint64_t first_sample;              /* counted in the file */
    uint64_t header_bytes;              /* all the bytes before it that are no samples */
    uint64_t sample_index;              /* counted in the original stream */
    int64_t time_ns;                    /* 0 when unknown */
    double carrier_hz;                  /* NaN when unknown */
    double rate_hz;                     /* 0: the track's, which validation fills in */
    double latitude_deg, longitude_deg; /* NaN when unknown */
    uint32_t flags;                     /* of fade_block_flag */
    bool is_calibration;
    /* What is played before it; filled in by validation. */
    uint64_t played_samples;
    double played_s;
} segment;

#define UNKNOWN_SEGMENT ((segment){.carrier_hz = NAN, .latitude_deg = NAN, .longitude_deg = NAN})

/* One file of samples. */
typedef struct {
    input *in;
    encoding encoding;
    uint32_t n_channels;
    double rate_hz;    /* NaN when unknown */
    uint64_t end_byte; /* where the samples should end; may be SIZE_UNKNOWN */
    segment *segments;
    size_t n_segments, segment_capacity;
    checksum *checksum;        /* NULL when there is none left to check */
    fade_point *positions_m;   /* [channel] or NULL */
    double *phase_offsets_deg; /* [channel] or NULL */
    double heading_deg;        /* NaN when unknown */
    uint32_t first_element;    /* its place in the array */
} track;

struct fade_recording {
    fade_arena arena;
    const char *name; /* for messages */
    fade_log log;
    track tracks[FADE_MAX_CHANNELS];
    uint32_t n_tracks;
    input *held[MAX_HELD]; /* metadata and archives, open only to mark them in use */
    size_t n_held;

    fade_stream stream;
    uint64_t end_sample; /* of the shortest track; may be SIZE_UNKNOWN */
    double duration_s;   /* NaN when unknown */
    size_t block_samples;
    uint8_t *buffer; /* one track's block */
    uint8_t *joined; /* all tracks' blocks, if there are several */

    size_t segment;
    uint64_t sample;       /* the next one, counted in the file */
    uint64_t index_shift;  /* what earlier passes add to sample_index */
    uint64_t next_index;   /* after the last block */
    double carrier_hz;     /* of the last block */
    uint32_t flags;        /* owed to the next block */
    bool has_played;       /* any block at all */
    bool resumes;          /* after a seek: the next block counts on from the last */
    bool warned_truncated; /* once is enough, also when looping */
    /* A pipe may pause inside a sample. */
    uint8_t partial[16 * FADE_MAX_CHANNELS];
    size_t n_partial;
};

/* Adds a track of one channel and one segment, of which nothing else is known. Takes over `in`,
 * also when it fails. */
track *recording_add_track(fade_recording *r, input *in, fade_error *err);
/* Appends to the track's segments, which starts them anew if n_segments was set to 0. */
fade_status recording_add_segment(fade_recording *r, track *t, segment s, fade_error *err);
/* Marks a file as in use until the recording is closed. */
void recording_hold(fade_recording *r, const char *path);
/* Applies the options, checks that the tracks agree, and makes the buffers. */
fade_status recording_validate(fade_recording *r, const fade_recording_options *options,
                               fade_error *err);
/* Hashes up to `n_bytes` more of each track that has a hash to check. */
fade_status recording_check_hashes(fade_recording *r, uint64_t n_bytes, fade_error *err);
void recording_warn_truncated(fade_recording *r, uint64_t n_samples);

/* Where segment `s` ends, counted in the file; may be SIZE_UNKNOWN. */
static inline uint64_t segment_end(const fade_recording *r, size_t s)
{
    const track *t = r->tracks;
    return s + 1 < t->n_segments && t->segments[s + 1].first_sample < r->end_sample
               ? t->segments[s + 1].first_sample
               : r->end_sample;
}

/* The samples of it that are played. */
static inline uint64_t segment_length(const fade_recording *r, size_t s)
{
    const segment *own = &r->tracks->segments[s];
    const uint64_t end = segment_end(r, s);
    return own->is_calibration || end < own->first_sample ? 0 : end - own->first_sample;
}

static inline size_t track_stride(const track *t)
{
    return encoding_size(t->encoding) * t->n_channels;
}

/* Where a sample of segment `s` lies in the file. */
static inline uint64_t track_byte(const track *t, size_t s, uint64_t sample)
{
    return t->segments[s].header_bytes + sample * track_stride(t);
}

static inline fade_status out_of_memory(fade_error *err)
{
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the recording");
    return FADE_ERR_NOMEM;
}

#endif
