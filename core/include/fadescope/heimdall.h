/* The frames of Heimdall, the KrakenSDR's firmware, which are the same in a file and on its data
 * port: a header, then all of channel 0 as cf32, all of channel 1, and so on. */
#ifndef FADESCOPE_HEIMDALL_H
#define FADESCOPE_HEIMDALL_H

#include <fadescope/stream.h>

#define FADE_HEIMDALL_HEADER_BYTES 1024

/* Checks a header, and gives the bytes that follow it. The limits are 32 channels and 512 MiB. */
FADE_EXPORT fade_status fade_heimdall_check(const uint8_t *header, size_t *payload_bytes,
                                            fade_error *err);

typedef enum {
    FADE_HEIMDALL_DATA = 1,
    FADE_HEIMDALL_RESTARTED = 2, /* data, and the first since the radio began its count anew */
    FADE_HEIMDALL_SKIPPED = 3,   /* calibration, or channels that are not synchronised */
    FADE_HEIMDALL_DUMMY = 4,     /* no samples, while a setting takes effect */
} fade_heimdall_kind;

/* Places frames on one count of samples, across those that were skipped or lost. */
typedef struct fade_heimdall fade_heimdall;

/* It lives in the arena. NULL when out of memory. */
FADE_EXPORT fade_heimdall *fade_heimdall_create(fade_arena *arena);
/* Takes the next header that passed the check. For data, fills all of `block` but its pointer. */
FADE_EXPORT fade_heimdall_kind fade_heimdall_place(fade_heimdall *sequence, const uint8_t *header,
                                                   fade_block *block);

#endif
