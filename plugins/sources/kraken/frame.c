#include "frame.h"

#include <stdlib.h>
#include <string.h>

enum { FIRST_CAPACITY = 65536 };

uint8_t *frame_space(frame *f, size_t *size)
{
    if (f->filled < HEADER_SIZE) {
        *size = HEADER_SIZE - f->filled;
        return f->head + f->filled;
    }
    const size_t have = f->filled - HEADER_SIZE, whole = f->payload_size;
    if (have == f->capacity) {
        const size_t doubled = 2 * have + FIRST_CAPACITY;
        const size_t capacity = doubled < whole ? doubled : whole;
        uint8_t *grown = realloc(f->payload, capacity);
        if (!grown) {
            return NULL;
        }
        f->payload = grown;
        f->capacity = capacity;
    }
    *size = (f->capacity < whole ? f->capacity : whole) - have;
    return f->payload + have;
}

fade_status frame_advance(frame *f, size_t size, fade_error *err)
{
    if (f->filled == 0) {
        size_t zeros = 0;
        while (zeros < size && f->head[zeros] == 0) {
            zeros++;
        }
        size -= zeros;
        memmove(f->head, f->head + zeros, size);
    }
    f->filled += size;
    if (f->filled == HEADER_SIZE &&
        fade_heimdall_check(f->head, &f->payload_size, err) != FADE_OK) {
        f->filled = 0;
        return FADE_ERR_FORMAT;
    }
    return frame_is_whole(f) ? FADE_OK : FADE_AGAIN;
}

bool frame_is_whole(const frame *f)
{
    return f->filled >= HEADER_SIZE && f->filled - HEADER_SIZE == f->payload_size;
}

void frame_interleave(const frame *f, const fade_block *whole, size_t first, size_t count,
                      fade_cf *out)
{
    const size_t n_channels = whole->n_channels;
    for (size_t channel = 0; channel < n_channels; channel++) {
        const uint8_t *row = f->payload + (channel * whole->n_samples + first) * sizeof *out;
        for (size_t t = 0; t < count; t++) {
            memcpy(out + t * n_channels + channel, row + t * sizeof *out, sizeof *out);
        }
    }
}

void frame_free(frame *f)
{
    free(f->payload);
    *f = (frame){0};
}
