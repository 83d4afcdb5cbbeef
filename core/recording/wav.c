/* WAV and RF64, in which each pair of audio channels is one antenna's I and Q. */
#include "raw.h"
#include "text.h"

#include <string.h>

enum { MAX_CHUNKS = 1024, BODY_BYTES = 40 };
enum { WAVE_PCM = 1, WAVE_FLOAT = 3, WAVE_EXTENSIBLE = 0xFFFE };

/* A program that writes to a pipe cannot know the length, and gives about this or more. */
#define ENDLESS_BYTES UINT64_C(0x7FFF0000)
#define WRAP_BYTES (UINT64_C(1) << 32)

typedef struct {
    char id[4];
    uint64_t size, start;
    uint8_t body[BODY_BYTES]; /* its first bytes, then zeros; not read for the samples */
} chunk;

bool wav_has_magic(const uint8_t magic[WAV_MAGIC_BYTES])
{
    return memcmp(magic + 8, "WAVE", 4) == 0 &&
           (memcmp(magic, "RIFF", 4) == 0 || memcmp(magic, "RF64", 4) == 0 ||
            memcmp(magic, "BW64", 4) == 0);
}

static bool is(const chunk *c, const char *id)
{
    return memcmp(c->id, id, sizeof c->id) == 0;
}

static fade_status read_chunk(input *in, uint64_t position, chunk *c, fade_error *err)
{
    uint8_t head[8];
    fade_status status = input_seek(in, position, err);
    if (status == FADE_OK) {
        status = input_read_all(in, head, sizeof head, err);
    }
    if (status != FADE_OK) {
        return status;
    }
    *c = (chunk){.size = little_endian(head + 4, 4), .start = position + sizeof head};
    memcpy(c->id, head, sizeof c->id);
    return is(c, "data")
               ? FADE_OK
               : input_read_all(in, c->body, c->size < BODY_BYTES ? c->size : BODY_BYTES, err);
}

static fade_status read_format(track *t, const chunk *c, fade_error *err)
{
    static const struct {
        unsigned code, bits;
        scalar scalar;
    } kinds[] = {{WAVE_PCM, 8, SCALAR_WAV_U8}, {WAVE_PCM, 16, SCALAR_I16},
                 {WAVE_PCM, 24, SCALAR_I24},   {WAVE_PCM, 32, SCALAR_I32},
                 {WAVE_FLOAT, 32, SCALAR_F32}, {WAVE_FLOAT, 64, SCALAR_F64}};
    unsigned code = (unsigned)little_endian(c->body, 2);
    code = code == WAVE_EXTENSIBLE ? (unsigned)little_endian(c->body + 24, 2) : code;
    const unsigned n_audio = (unsigned)little_endian(c->body + 2, 2);
    const unsigned frame_bytes = (unsigned)little_endian(c->body + 12, 2);
    /* Fewer bits lie at the top of whole bytes. */
    const unsigned bits = ((unsigned)little_endian(c->body + 14, 2) + 7) / 8 * 8;
    t->encoding = (encoding){0};
    for (size_t i = 0; i < FADE_COUNT(kinds); i++) {
        if (kinds[i].code == code && kinds[i].bits == bits) {
            t->encoding.scalar = kinds[i].scalar;
        }
    }
    if (t->encoding.scalar == SCALAR_UNKNOWN) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "its samples have WAV format %u and %u bits; only integers of 8 to "
                              "32 bits and floats of 32 or 64 can be read",
                              code, bits);
    }
    if (n_audio == 0 || n_audio % 2) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "its number of audio channels is %u; I and Q need two per antenna",
                              n_audio);
    }
    if (frame_bytes != n_audio * bits / 8) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its WAV header gives %u bytes for %u channels of %u bits",
                              frame_bytes, n_audio, bits);
    }
    t->n_channels = n_audio / 2;
    t->rate_hz = (double)little_endian(c->body + 4, 4);
    return FADE_OK;
}

static void read_auxi(segment *s, const chunk *c)
{
    /* Some programs put XML into a chunk of this name; a year is far below any two letters. */
    const uint8_t *b = c->body;
    if (c->size < 36 || (b[0] == '<' && b[1] == 0) || little_endian(b, 2) > 9999) {
        return;
    }
    static const size_t offsets[6] = {0, 2, 6, 8, 10, 12};
    int fields[6];
    for (size_t i = 0; i < 6; i++) {
        fields[i] = (int)little_endian(b + offsets[i], 2);
    }
    s->time_ns = time_from_fields(fields);
    s->time_ns += s->time_ns ? (int64_t)little_endian(b + 14, 2) * 1000000 : 0;
    /* The field cannot hold more, so a higher frequency from the file's name stays. */
    const uint64_t centre_hz = little_endian(b + 32, 4);
    if (centre_hz > 0 && !(s->carrier_hz >= (double)WRAP_BYTES)) {
        s->carrier_hz = (double)centre_hz;
    }
}

/* `long_size` is RF64's, or 0. */
static uint64_t data_end(const fade_recording *r, const input *in, const chunk *c,
                         uint64_t long_size)
{
    if (long_size > 0 && long_size < UINT64_C(1) << 60) {
        return c->start + long_size;
    }
    if (in->is_pipe) {
        return c->size == 0 || c->size >= ENDLESS_BYTES ? SIZE_UNKNOWN : c->start + c->size;
    }
    const uint64_t present = in->size > c->start ? in->size - c->start : 0;
    if (c->size == 0 || c->size == UINT32_MAX) {
        if (present > 0) {
            fade_warn(&r->log, "%s was not finished; reading samples up to its end", r->name);
        }
        return SIZE_UNKNOWN;
    }
    /* Programs without RF64 let the size wrap at 4 GiB. */
    const uint64_t n_wraps = present > c->size ? (present - c->size) / WRAP_BYTES : 0;
    return c->start + c->size + n_wraps * WRAP_BYTES;
}

fade_status wav_describe(fade_recording *r, track *t, fade_error *err)
{
    uint64_t position = WAV_MAGIC_BYTES, long_size = 0;
    bool has_format = false, has_data = false;
    fade_status status = FADE_OK;
    for (size_t i = 0; i < MAX_CHUNKS && status == FADE_OK; i++) {
        chunk c;
        status = read_chunk(t->in, position, &c, err);
        if (status != FADE_OK) {
            break;
        }
        position = c.start + c.size;
        if (is(&c, "fmt ") && !has_format) {
            has_format = true;
            status = read_format(t, &c, err);
        } else if (is(&c, "ds64")) {
            long_size = little_endian(c.body + 8, 8);
        } else if (is(&c, "auxi")) {
            read_auxi(t->segments, &c);
        } else if (is(&c, "data") && !has_data) {
            has_data = true;
            t->segments->header_bytes = c.start;
            t->end_byte = position = data_end(r, t->in, &c, long_size);
            status = t->in->is_pipe || position >= t->in->size ? FADE_END : FADE_OK;
        }
        position += position % 2;
    }
    if (status > FADE_END) {
        return status;
    }
    if (status == FADE_OK && !(has_format && has_data)) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its WAV header has more than the limit of %d chunks", MAX_CHUNKS);
    }
    return has_format && has_data
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_FORMAT, "its WAV header is truncated, or has no %s",
                                has_format ? "data chunk" : "fmt chunk");
}
