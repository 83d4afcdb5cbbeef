/* The fadescope wire format. docs/wire.md is its specification. */
#ifndef IPC_WIRE_H
#define IPC_WIRE_H

#include <fadescope/estimate.h>
#include <fadescope/stream.h>

enum {
    WIRE_VERSION = 1,
    WIRE_HEADER_BYTES = 80,
    WIRE_SEND_BYTES = 1 << 20,               /* the most samples that we put in a message */
    WIRE_MAX_BYTES = WIRE_SEND_BYTES + 4096, /* with room for the header to grow */
    WIRE_MAX_INFO_BYTES = 1 << 16,
    /* The least that a message is reckoned to take in a queue, with ZeroMQ's own share. */
    WIRE_LEAST_BYTES = 1 << 12,
};

/* Of the stream in one message, where that fits: short, for a fresh display. */
#define WIRE_MESSAGE_S 0.005

typedef enum { WIRE_SAMPLES = 1, WIRE_INFO = 2, WIRE_CHANNEL_STATE = 3 } wire_kind;

typedef struct {
    wire_kind kind;
    uint64_t stream_id, tuning_id;
    /* Of an info message: only sample_index, the next to be sent. Of channel state: `data` is still
     * the packed snapshot. */
    fade_block block;
    const uint8_t *body;
    size_t body_size;
    uint64_t first_index; /* of the stream's first sample */
} wire_message;

typedef struct {
    bool is_recording; /* otherwise only the speed holds, and is 1 */
    bool is_seekable, paused;
    double position_s, duration_s; /* the duration is NaN for a pipe */
    double speed;
} playback_state;

/* NaN where unknown. */
typedef struct {
    double latitude_deg, longitude_deg; /* WGS 84 */
    double course_deg;                  /* the direction of travel, from true north */
} receiver_place;

/* Sent a few times a second, so that it is also the keep-alive. */
typedef struct {
    fade_stream stream; /* its pointers lead into this struct */
    fade_point positions_m[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS];
    char source[64]; /* the plugin */
    char name[256];  /* what results call it: a recording's path, or the same */
    playback_state playback;
    receiver_place place;
    bool ended, has_truth;
    uint32_t n_paths;
    fade_path paths[FADE_MAX_PATHS];
} stream_info;

void wire_write_header(const wire_message *m, uint8_t bytes[WIRE_HEADER_BYTES]);
/* FADE_AGAIN for a kind that a later version added, which is to be ignored. */
fade_status wire_parse(const uint8_t *bytes, size_t size, wire_message *m, fade_error *err);

void stream_info_copy(stream_info *to, const stream_info *from);
/* The caller frees the text. */
char *info_to_text(const stream_info *info);
fade_status info_parse(const uint8_t *text, size_t size, stream_info *info, fade_error *err);
/* Checks the geometry against the stream's channel count, which is 0 when not yet known. */
fade_status info_fit(stream_info *info, uint32_t n_channels, fade_error *err);

#endif
