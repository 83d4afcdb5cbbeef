/* The header has no length, so every tag's serialised PMTs have to be walked. */
#include "gnuradio.h"

#include <math.h>
#include <string.h>

enum { MAX_DEPTH = 32, MAGIC_BYTES = 3 };

typedef enum {
    PMT_TRUE = 0,
    PMT_FALSE = 1,
    PMT_SYMBOL = 2,
    PMT_INT32 = 3,
    PMT_DOUBLE = 4,
    PMT_COMPLEX = 5,
    PMT_NIL = 6,
    PMT_PAIR = 7,
    PMT_VECTOR = 8,
    PMT_DICT = 9,
    PMT_UNIFORM = 10,
    PMT_UINT64 = 11,
    PMT_TUPLE = 12,
    PMT_INT64 = 13,
} pmt_type;

typedef struct {
    const uint8_t *at, *end;
    bool failed;
} cursor;

static void skip(cursor *c, uint64_t count)
{
    c->failed = c->failed || count > (uint64_t)(c->end - c->at);
    c->at += c->failed ? 0 : count;
}

static uint64_t take(cursor *c, size_t count, bool big_endian)
{
    const uint8_t *bytes = c->at;
    uint64_t value = 0;
    skip(c, count);
    for (size_t i = 0; i < count && !c->failed; i++) {
        value = value << 8 | bytes[big_endian ? i : count - 1 - i];
    }
    return value;
}

static void skip_uniform(cursor *c)
{
    static const uint8_t sizes[] = {1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16};
    const uint64_t subtype = take(c, 1, true), count = take(c, 4, true);
    skip(c, take(c, 1, true));
    skip(c, subtype < sizeof sizes ? count * sizes[subtype] : UINT64_MAX);
}

static void skip_pmt(cursor *c, uint32_t depth)
{
    static const uint8_t fixed[PMT_INT64 + 1] = {
        [PMT_INT32] = 4, [PMT_DOUBLE] = 8, [PMT_COMPLEX] = 16, [PMT_UINT64] = 8, [PMT_INT64] = 8};
    uint64_t type = take(c, 1, true);
    c->failed = c->failed || depth > MAX_DEPTH;
    /* Lists and dictionaries chain through their second halves, which is no real depth. */
    while (!c->failed && (type == PMT_PAIR || type == PMT_DICT)) {
        skip_pmt(c, depth + 1);
        type = take(c, 1, true);
    }
    if (type == PMT_SYMBOL) {
        skip(c, take(c, 2, true));
    } else if (type == PMT_VECTOR || type == PMT_TUPLE) {
        for (uint64_t left = take(c, 4, true); left > 0 && !c->failed; left--) {
            skip_pmt(c, depth + 1);
        }
    } else if (type == PMT_UNIFORM) {
        skip_uniform(c);
    } else {
        skip(c, type < sizeof fixed ? fixed[type] : UINT64_MAX);
    }
}

static double take_number(cursor *c)
{
    const uint64_t type = take(c, 1, true), bits = take(c, type == PMT_INT32 ? 4 : 8, true);
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    value = type == PMT_DOUBLE                                             ? value
            : type == PMT_INT32 || type == PMT_INT64 || type == PMT_UINT64 ? (double)bits
                                                                           : NAN;
    return !c->failed && value >= 0 && value <= 1e12 ? value : NAN;
}

static bool is_key(cursor key, const char *name)
{
    return take(&key, 1, true) == PMT_SYMBOL && take(&key, 2, true) == strlen(name) &&
           memcmp(key.at, name, strlen(name)) == 0;
}

static void read_tag(cursor *c, gnuradio_header *header)
{
    const uint64_t item = take(c, 8, false);
    const cursor key = *c;
    skip_pmt(c, 0);
    cursor value = *c;
    skip_pmt(c, 0);
    skip_pmt(c, 0);
    if (c->failed) {
        return;
    }
    if (is_key(key, "rx_rate")) {
        header->rate_hz = take_number(&value);
    } else if (is_key(key, "rx_freq")) {
        header->carrier_hz = take_number(&value);
    } else if (is_key(key, "rx_time") && take(&value, 1, true) == PMT_TUPLE &&
               take(&value, 4, true) == 2) {
        const double whole_s = take_number(&value), fraction_s = take_number(&value);
        if (whole_s < 9e9 && fraction_s < 2) {
            header->time_whole_s = (uint64_t)whole_s;
            header->time_fraction_s = fraction_s;
            header->time_item = item;
        }
    } else {
        return;
    }
    header->first_tagged = item < header->first_tagged ? item : header->first_tagged;
    header->last_tagged = item > header->last_tagged ? item : header->last_tagged;
}

bool gnuradio_has_magic(const uint8_t *bytes, size_t size)
{
    return size >= MAGIC_BYTES && memcmp(bytes, "\xf0\x5f\x01", MAGIC_BYTES) == 0;
}

bool gnuradio_parse(const uint8_t *bytes, size_t size, gnuradio_header *header)
{
    *header = (gnuradio_header){
        .rate_hz = NAN, .carrier_hz = NAN, .time_fraction_s = NAN, .first_tagged = UINT64_MAX};
    if (!gnuradio_has_magic(bytes, size)) {
        return false;
    }
    cursor c = {bytes + MAGIC_BYTES, bytes + size, false};
    header->first_item = take(&c, 8, false);
    for (uint64_t left = take(&c, 8, false); left > 0 && !c.failed; left--) {
        read_tag(&c, header);
    }
    header->size = (size_t)(c.at - bytes);
    return !c.failed && header->first_item < UINT64_C(1) << 62;
}
