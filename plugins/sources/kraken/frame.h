/* One of Heimdall's frames, put together from bytes as they come. */
#ifndef KRAKEN_FRAME_H
#define KRAKEN_FRAME_H

#include <fadescope/heimdall.h>

enum { HEADER_SIZE = FADE_HEIMDALL_HEADER_BYTES };

/* Start from {0}. */
typedef struct {
    uint8_t head[HEADER_SIZE];
    size_t filled; /* bytes of this frame so far */
    size_t payload_size;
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
/* Copies samples of a whole frame, which `whole` describes, to out[sample][channel]. */
void frame_interleave(const frame *f, const fade_block *whole, size_t first, size_t count,
                      fade_cf *out);
void frame_free(frame *f);

#endif
