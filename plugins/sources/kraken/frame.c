#include "frame.h"

#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    AT_SYNC = 0,
    AT_TYPE = 4,
    AT_CHANNELS = 28,
    AT_CARRIER = 40,
    AT_RATE = 56,
    AT_LENGTH = 64,
    AT_TIME = 72,
    AT_INDEX = 84,
    AT_DATA_TYPE = 96,
    AT_DEPTH = 100,
    AT_OVERDRIVE = 104,
    AT_GAINS = 108,
    AT_DELAY_SYNC = 236,
    AT_IQ_SYNC = 240,
    AT_NOISE_SOURCE = 248,
    AT_VERSION = 1020,
};
enum { SYNC_WORD = 0x2bf7b95a, VERSION = 7, TYPE_DATA = 0, DATA_CF32 = 3, FIRST_CAPACITY = 65536 };

static const uint64_t MAX_HZ = UINT64_C(1000000000000);

static uint32_t u32(const uint8_t *bytes)
{
    uint32_t value = 0;
    memcpy(&value, bytes, sizeof value);
    return le32toh(value);
}

static uint64_t u64(const uint8_t *bytes)
{
    return u32(bytes) | (uint64_t)u32(bytes + 4) << 32;
}

static fade_status check_samples(const uint8_t *head, const frame_header *h, fade_error *err)
{
    if (u32(head + AT_DATA_TYPE) != DATA_CF32 || u32(head + AT_DEPTH) != 32) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the samples have data type %u and %u bits; only type 3 with 32 "
                              "bits, the decimator's output, is read",
                              u32(head + AT_DATA_TYPE), u32(head + AT_DEPTH));
    }
    if (h->rate_hz == 0 || h->rate_hz > MAX_HZ || h->carrier_hz > MAX_HZ) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "a sample rate of %" PRIu64 " Hz at a carrier of %" PRIu64
                              " Hz cannot be right",
                              h->rate_hz, h->carrier_hz);
    }
    return FADE_OK;
}

static fade_status parse_header(const uint8_t *head, frame_header *h, fade_error *err)
{
    if (u32(head + AT_SYNC) != SYNC_WORD) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "not a Heimdall frame: it starts with 0x%08x, not the sync word 0x%x",
                              u32(head + AT_SYNC), SYNC_WORD);
    }
    if (u32(head + AT_VERSION) != VERSION) {
        return fade_error_set(err, FADE_ERR_FORMAT, "the header has version %u; only %d is read",
                              u32(head + AT_VERSION), VERSION);
    }
    *h = (frame_header){.overdrive = u32(head + AT_OVERDRIVE) != 0,
                        .index = u32(head + AT_INDEX),
                        .n_channels = u32(head + AT_CHANNELS),
                        .n_samples = u32(head + AT_LENGTH),
                        .carrier_hz = u64(head + AT_CARRIER),
                        .rate_hz = u64(head + AT_RATE),
                        .time_ms = u64(head + AT_TIME)};
    const uint32_t depth = u32(head + AT_DEPTH);
    if (h->n_channels > MAX_ANTENNAS || depth > 64 || depth % 8 != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the header claims %u channels of %u bits; the limits are %d and 64",
                              h->n_channels, depth, MAX_ANTENNAS);
    }
    const uint64_t size = (uint64_t)h->n_samples * h->n_channels * 2 * (depth / 8);
    if (size > (uint64_t)MAX_PAYLOAD_MIB << 20) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the header claims %" PRIu64 " bytes of samples; the limit is %d MiB",
                              size, MAX_PAYLOAD_MIB);
    }
    h->payload_size = (size_t)size;
    for (size_t i = 0; i < h->n_channels; i++) {
        h->gains[i] = u32(head + AT_GAINS + 4 * i);
    }
    h->usable = size > 0 && u32(head + AT_TYPE) == TYPE_DATA && u32(head + AT_DELAY_SYNC) &&
                u32(head + AT_IQ_SYNC) && !u32(head + AT_NOISE_SOURCE);
    return h->usable ? check_samples(head, h, err) : FADE_OK;
}

uint8_t *frame_space(frame *f, size_t *size)
{
    if (f->filled < HEADER_SIZE) {
        *size = HEADER_SIZE - f->filled;
        return f->head + f->filled;
    }
    const size_t have = f->filled - HEADER_SIZE, whole = f->header.payload_size;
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
    if (f->filled == HEADER_SIZE && parse_header(f->head, &f->header, err) != FADE_OK) {
        f->filled = 0;
        return FADE_ERR_FORMAT;
    }
    return frame_is_whole(f) ? FADE_OK : FADE_AGAIN;
}

bool frame_is_whole(const frame *f)
{
    return f->filled >= HEADER_SIZE && f->filled - HEADER_SIZE == f->header.payload_size;
}

void frame_interleave(const frame *f, size_t first, size_t count, fade_cf *out)
{
    const size_t n_channels = f->header.n_channels;
    for (size_t channel = 0; channel < n_channels; channel++) {
        const uint8_t *row = f->payload + (channel * f->header.n_samples + first) * sizeof *out;
        for (size_t t = 0; t < count; t++) {
            const uint32_t parts[2] = {u32(row + 8 * t), u32(row + 8 * t + 4)};
            memcpy(out + t * n_channels + channel, parts, sizeof parts);
        }
    }
}

void frame_free(frame *f)
{
    free(f->payload);
    *f = (frame){0};
}
