#include "wire.h"

#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Samples travel in the machine's byte order, which the wire format defines as little-endian"
#endif

typedef struct {
    char magic[4];
    uint8_t version, kind;
    uint16_t header_bytes;
    uint64_t stream_id, tuning_id, sample_index;
    int64_t time_ns;
    double rate_hz, carrier_hz, full_scale;
    uint32_t n_samples;
    uint16_t n_channels;
    uint8_t sample_type, flags;
    uint64_t first_index;
} header;
_Static_assert(sizeof(header) == WIRE_HEADER_BYTES, "the header has no padding");

void wire_write_header(const wire_message *m, uint8_t bytes[WIRE_HEADER_BYTES])
{
    const fade_block *b = &m->block;
    const header h = {{'F', 'A', 'D', 'E'},    WIRE_VERSION,     (uint8_t)m->kind,
                      WIRE_HEADER_BYTES,       m->stream_id,     m->tuning_id,
                      b->sample_index,         b->time_ns,       b->rate_hz,
                      b->carrier_hz,           b->full_scale,    (uint32_t)b->n_samples,
                      (uint16_t)b->n_channels, (uint8_t)b->type, (uint8_t)b->flags,
                      m->first_index};
    memcpy(bytes, &h, sizeof h);
}

static const char *samples_fault(const fade_block *b, size_t body_size)
{
    if (b->type == FADE_CHANNEL_STATE || fade_sample_size(b->type) == 0) {
        return "an unknown sample type";
    }
    if (b->n_channels == 0 || b->n_channels > FADE_MAX_CHANNELS) {
        return "a channel count outside 1 to 256";
    }
    if (!(b->rate_hz >= 1 && b->rate_hz <= 1e10) || b->carrier_hz < 0 || b->carrier_hz > 1e12) {
        return "an impossible rate or carrier";
    }
    if (b->full_scale != 0 && !(b->full_scale >= 1e-9 && b->full_scale <= 1e12)) {
        return "an impossible full scale";
    }
    return (uint64_t)b->n_samples * b->n_channels * fade_sample_size(b->type) == body_size
               ? NULL
               : "a size that does not match its sample count";
}

fade_status wire_parse(const uint8_t *bytes, size_t size, wire_message *m, fade_error *err)
{
    header h = {0};
    memcpy(&h, bytes, size < sizeof h ? size : sizeof h);
    if (size < 8 || memcmp(h.magic, "FADE", 4) != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "a message is not fadescope's; for GNU Radio, set input.protocol");
    }
    if (h.version != WIRE_VERSION) {
        return fade_error_set(
            err, FADE_ERR_FORMAT,
            "the sender has wire version %u, and this host has %d; upgrade the older", h.version,
            WIRE_VERSION);
    }
    if (size > WIRE_MAX_BYTES) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a message is over the limit of %d bytes",
                              WIRE_MAX_BYTES);
    }
    if (h.header_bytes < sizeof h || h.header_bytes > size) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a message is cut short");
    }
    if (h.kind != WIRE_SAMPLES && h.kind != WIRE_INFO && h.kind != WIRE_CHANNEL_STATE) {
        return FADE_AGAIN;
    }
    if (h.sample_index >= UINT64_C(1) << 62) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a message has a sample index of 2^62 or more");
    }
    h.flags &= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED | FADE_BLOCK_OVERDRIVE;
    *m = (wire_message){.kind = (wire_kind)h.kind,
                        .stream_id = h.stream_id,
                        .tuning_id = h.tuning_id,
                        .body = bytes + h.header_bytes,
                        .body_size = size - h.header_bytes,
                        .first_index = h.first_index};
    m->block = (fade_block){sizeof m->block, h.flags,     (fade_sample_type)h.sample_type,
                            h.n_channels,    h.n_samples, m->body,
                            h.sample_index,  h.time_ns,   h.rate_hz,
                            h.carrier_hz,    h.full_scale};
    const char *fault = h.kind == WIRE_SAMPLES ? samples_fault(&m->block, m->body_size) : NULL;
    return fault ? fade_error_set(err, FADE_ERR_FORMAT, "a message has %s", fault) : FADE_OK;
}
