/* GNU Radio's File Meta Sink. Each run of samples has a header of two PMT dictionaries, the
 * standard keys and the stream's tags, either before it or in a file of headers alone. */
#include "pmt.h"
#include "raw.h"

#include <string.h>

/* The standard dictionary takes 149 bytes, and a few tags add little. */
enum { USUAL_HEADER_BYTES = 1024, MAX_HEADER_BYTES = 1 << 20 };
/* gr::blocks::gr_file_types */
enum { GR_BYTE = 0, GR_SHORT = 1, GR_INT = 2, GR_FLOAT = 5, GR_DOUBLE = 6 };

/* A radio's clock starts at 0 unless it is set; times before the year 2000 are taken as such. */
#define EARLIEST_DATE_S 946684800
#define MAX_DATA_BYTES 0x1p52
/* A longer jump is a clock that was set, as from GPS, and not lost samples. */
#define MAX_LOSS_S 3600.0

typedef struct {
    double header_bytes, data_bytes, item_bytes, type, rate_hz, carrier_hz;
    uint64_t whole_s;
    double fraction_s;
} header;

bool file_meta_has_magic(const uint8_t magic[WAV_MAGIC_BYTES])
{
    /* The first key is whichever was set last. Before version 3.9 a dictionary was a list. */
    static const char *const keys[] = {"strt", "bytes", "rx_rate", "rx_time",
                                       "size", "type",  "cplx",    "version"};
    const pmt_cursor key = {magic + 2, magic + WAV_MAGIC_BYTES, false};
    bool known = false;
    for (size_t i = 0; i < FADE_COUNT(keys); i++) {
        known |= pmt_is_symbol(key, keys[i]);
    }
    return known && (magic[0] == PMT_DICT || magic[0] == PMT_PAIR) && magic[1] == PMT_PAIR;
}

static void read_dictionary(pmt_cursor *c, header *h)
{
    const struct {
        const char *key;
        double *value, max;
    } numbers[] = {
        {"strt", &h->header_bytes, MAX_DATA_BYTES}, {"bytes", &h->data_bytes, MAX_DATA_BYTES},
        {"size", &h->item_bytes, INT32_MAX},        {"type", &h->type, INT32_MAX},
        {"rx_rate", &h->rate_hz, MAX_FREQUENCY_HZ}, {"rx_freq", &h->carrier_hz, MAX_FREQUENCY_HZ}};
    for (uint64_t link = pmt_take(c, 1, true); link != PMT_NIL && !c->failed;
         link = pmt_take(c, 1, true)) {
        c->failed |= (link != PMT_DICT && link != PMT_PAIR) || pmt_take(c, 1, true) != PMT_PAIR;
        const pmt_cursor key = *c;
        pmt_skip(c);
        pmt_cursor value = *c;
        pmt_skip(c);
        for (size_t i = 0; i < FADE_COUNT(numbers); i++) {
            if (pmt_is_symbol(key, numbers[i].key)) {
                *numbers[i].value = pmt_number(&value, numbers[i].max);
            }
        }
        if (pmt_is_symbol(key, "rx_time")) {
            pmt_time(&value, &h->whole_s, &h->fraction_s);
        }
    }
}

/* FADE_END when there is no header at `byte`, or only a part of one. */
static fade_status read_header(input *in, uint64_t byte, uint8_t *buffer, header *h,
                               fade_error *err)
{
    size_t got = 0;
    *h = (header){NAN, NAN, NAN, NAN, NAN, NAN, 0, 0};
    input_seek(in, byte, err);
    if (input_read(in, buffer, USUAL_HEADER_BYTES, &got, err) > FADE_END) {
        return FADE_ERR_IO;
    }
    pmt_cursor c = {buffer, buffer + got, false};
    read_dictionary(&c, h);
    if (c.failed || isnan(h->data_bytes + h->item_bytes + h->type) ||
        !(h->header_bytes >= (double)(c.at - buffer))) {
        return FADE_END;
    }
    if (h->header_bytes > MAX_HEADER_BYTES) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "a GNU Radio header is larger than the limit of %d MiB",
                              MAX_HEADER_BYTES >> 20);
    }
    const size_t size = (size_t)h->header_bytes;
    const fade_status status =
        size > got ? input_read_all(in, buffer + got, size - got, err) : FADE_OK;
    header tags = *h;
    c.end = buffer + size;
    if (status == FADE_OK) {
        read_dictionary(&c, &tags);
        h->carrier_hz = tags.carrier_hz;
    }
    return status;
}

/* An item is a vector with one element for each antenna. Real ones count as I and Q in turn. */
static fade_status describe_items(track *t, const header *h, fade_error *err)
{
    static const scalar scalars[] = {[GR_BYTE] = SCALAR_I8,
                                     [GR_SHORT] = SCALAR_I16,
                                     [GR_INT] = SCALAR_I32,
                                     [GR_FLOAT] = SCALAR_F32,
                                     [GR_DOUBLE] = SCALAR_F64};
    const size_t type = (size_t)h->type, item_bytes = (size_t)h->item_bytes;
    t->encoding.scalar = type < FADE_COUNT(scalars) ? scalars[type] : SCALAR_UNKNOWN;
    if (t->encoding.scalar == SCALAR_UNKNOWN || item_bytes == 0 ||
        item_bytes % encoding_size(t->encoding)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "its GNU Radio header gives items of type %zu and %zu bytes; complex "
                              "bytes, shorts, ints, floats or doubles are needed",
                              type, item_bytes);
    }
    t->n_channels = (uint32_t)(item_bytes / encoding_size(t->encoding));
    return FADE_OK;
}

typedef struct {
    header last;
    segment next;
    /* Only an rx_time tag or a full segment moves the sink's clock, so after any other tag its
     * times are behind, by this much. */
    double behind_s;
} progress;

/* Compares the header's time with the samples since the one before. */
static void follow_clock(progress *p, const header *h)
{
    const header *last = &p->last;
    const double apart_s =
        (double)h->whole_s - (double)last->whole_s + h->fraction_s - last->fraction_s;
    const double length_s = last->data_bytes / last->item_bytes / last->rate_hz;
    if (apart_s == 0) {
        p->behind_s += length_s;
    } else if (fabs(apart_s - length_s) * last->rate_hz >= 0.5) {
        const double lost_s = apart_s - length_s - p->behind_s,
                     lost = round(lost_s * last->rate_hz);
        p->next.flags |= lost != 0 ? FADE_BLOCK_GAP : 0;
        p->next.sample_index += lost > 0 && lost_s < MAX_LOSS_S ? (uint64_t)fmin(lost, 0x1p44) : 0;
        p->behind_s = 0;
    }
}

static fade_status add_header(fade_recording *r, track *t, progress *p, const header *h,
                              fade_error *err)
{
    if (t->n_segments == 0) {
        if (describe_items(t, h, err) != FADE_OK) {
            return err->code;
        }
    } else if (h->item_bytes != p->last.item_bytes || h->type != p->last.type) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its GNU Radio headers differ in the item's type");
    } else {
        follow_clock(p, h);
    }
    if (fmod(h->data_bytes, h->item_bytes) != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "a GNU Radio header gives no whole number of items");
    }
    const double later_s = h->fraction_s + p->behind_s;
    p->next.time_ns = h->whole_s >= EARLIEST_DATE_S && later_s < 1e8
                          ? (int64_t)h->whole_s * 1000000000 + llround(later_s * 1e9)
                          : 0;
    p->next.rate_hz = h->rate_hz;
    p->next.carrier_hz = h->carrier_hz;
    const fade_status status = recording_add_segment(r, t, p->next, err);
    const uint64_t n = (uint64_t)(h->data_bytes / h->item_bytes);
    p->next.first_sample += n;
    p->next.sample_index += n;
    p->next.flags = 0;
    p->last = *h;
    return status;
}

fade_status file_meta_describe(fade_recording *r, track *t, input *headers, fade_error *err)
{
    const bool is_inline = headers == t->in;
    uint8_t *buffer = fade_arena_alloc(&r->arena, MAX_HEADER_BYTES, 1);
    fade_status status = buffer ? FADE_OK : out_of_memory(err);
    progress p = {.next = UNKNOWN_SEGMENT};
    uint64_t byte = 0, end_byte = 0;
    t->n_segments = 0;
    while (status == FADE_OK && byte < headers->size && end_byte <= t->in->size) {
        header h;
        status = read_header(headers, byte, buffer, &h, err);
        if (status == FADE_OK) {
            p.next.header_bytes += is_inline ? (uint64_t)h.header_bytes : 0;
            end_byte += (uint64_t)(h.data_bytes + (is_inline ? h.header_bytes : 0));
            byte = is_inline ? end_byte : byte + (uint64_t)h.header_bytes;
            status = add_header(r, t, &p, &h, err);
        }
    }
    if (status > FADE_END) {
        return status;
    }
    if (t->n_segments == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "its GNU Radio header is truncated or damaged");
    }
    /* The sink fills in a run's length when the run ends, so a killed flowgraph leaves 0. */
    const bool is_open = p.last.data_bytes == 0;
    t->end_byte = is_open ? SIZE_UNKNOWN : end_byte;
    if (end_byte < t->in->size) {
        fade_warn(&r->log,
                  is_open ? "%s was not finished; reading samples up to its end"
                          : "%s: a GNU Radio header is damaged; reading the samples before it",
                  r->name);
    }
    return FADE_OK;
}
