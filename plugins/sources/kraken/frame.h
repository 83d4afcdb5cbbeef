/* Heimdall's frames, a header of 1024 bytes and planar cf32, put together from bytes as they come.
 */
#ifndef KRAKEN_FRAME_H
#define KRAKEN_FRAME_H

#include <fadescope/base.h>

enum { HEADER_SIZE = 1024, MAX_ANTENNAS = 32, MAX_PAYLOAD_MIB = 512 };

typedef struct {
    bool usable; /* from the antennas, with delays and phases in step */
    bool overdrive;
    uint32_t index, n_channels, n_samples;
    uint32_t gains[MAX_ANTENNAS];
    uint64_t carrier_hz, rate_hz, time_ms;
    size_t payload_size;
} frame_header;

/* Start from {0}. */
typedef struct {
    uint8_t head[HEADER_SIZE];
    size_t filled; /* bytes of this frame so far */
    frame_header header;
    uint8_t *payload;
    size_t capacity;
} frame;

/* Where the next bytes go, and how many may. Memory grows with what has come, not with what a
 * header claims. Returns NULL when out of memory. */
uint8_t *frame_space(frame *f, size_t *size);
/* Takes `size` bytes written there. FADE_AGAIN until the frame is whole. Zeros before a header are
 * padding. */
fade_status frame_advance(frame *f, size_t size, fade_error *err);
bool frame_is_whole(const frame *f);
/* Copies samples of a whole, usable frame to out[sample][channel]. */
void frame_interleave(const frame *f, size_t first, size_t count, fade_cf *out);
void frame_free(frame *f);

#endif
