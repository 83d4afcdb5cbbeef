#include "pmt.h"

#include <math.h>
#include <string.h>

enum { MAX_DEPTH = 32 };

static void skip(pmt_cursor *c, uint64_t count)
{
    c->failed = c->failed || count > (uint64_t)(c->end - c->at);
    c->at += c->failed ? 0 : count;
}

uint64_t pmt_take(pmt_cursor *c, size_t count, bool big_endian)
{
    const uint8_t *bytes = c->at;
    uint64_t value = 0;
    skip(c, count);
    for (size_t i = 0; i < count && !c->failed; i++) {
        value = value << 8 | bytes[big_endian ? i : count - 1 - i];
    }
    return value;
}

static void skip_uniform(pmt_cursor *c)
{
    static const uint8_t sizes[] = {1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16};
    const uint64_t subtype = pmt_take(c, 1, true), count = pmt_take(c, 4, true);
    skip(c, pmt_take(c, 1, true));
    skip(c, subtype < sizeof sizes ? count * sizes[subtype] : UINT64_MAX);
}

static void skip_nested(pmt_cursor *c, uint32_t depth)
{
    static const uint8_t fixed[PMT_INT64 + 1] = {
        [PMT_INT32] = 4, [PMT_DOUBLE] = 8, [PMT_COMPLEX] = 16, [PMT_UINT64] = 8, [PMT_INT64] = 8};
    uint64_t type = pmt_take(c, 1, true);
    c->failed = c->failed || depth > MAX_DEPTH;
    /* Lists and dictionaries chain through their second halves, which is no real depth. */
    while (!c->failed && (type == PMT_PAIR || type == PMT_DICT)) {
        skip_nested(c, depth + 1);
        type = pmt_take(c, 1, true);
    }
    if (type == PMT_SYMBOL) {
        skip(c, pmt_take(c, 2, true));
    } else if (type == PMT_VECTOR || type == PMT_TUPLE) {
        for (uint64_t left = pmt_take(c, 4, true); left > 0 && !c->failed; left--) {
            skip_nested(c, depth + 1);
        }
    } else if (type == PMT_UNIFORM) {
        skip_uniform(c);
    } else {
        skip(c, type < sizeof fixed ? fixed[type] : UINT64_MAX);
    }
}

void pmt_skip(pmt_cursor *c)
{
    skip_nested(c, 0);
}

double pmt_number(pmt_cursor *c, double max)
{
    const uint64_t type = pmt_take(c, 1, true), bits = pmt_take(c, type == PMT_INT32 ? 4 : 8, true);
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    value = type == PMT_DOUBLE                                             ? value
            : type == PMT_INT32 || type == PMT_INT64 || type == PMT_UINT64 ? (double)bits
                                                                           : NAN;
    return !c->failed && value >= 0 && value <= max ? value : NAN;
}

bool pmt_time(pmt_cursor *c, uint64_t *whole_s, double *fraction_s)
{
    if (pmt_take(c, 1, true) != PMT_TUPLE || pmt_take(c, 4, true) != 2) {
        return false;
    }
    /* 63 bits of nanoseconds hold 9.2e9 seconds. */
    const double whole = pmt_number(c, 9e9), fraction = pmt_number(c, 2);
    if (isnan(whole + fraction)) {
        return false;
    }
    *whole_s = (uint64_t)whole;
    *fraction_s = fraction;
    return true;
}

bool pmt_is_symbol(pmt_cursor c, const char *name)
{
    const size_t length = strlen(name);
    return pmt_take(&c, 1, true) == PMT_SYMBOL && pmt_take(&c, 2, true) == length &&
           length <= (size_t)(c.end - c.at) && memcmp(c.at, name, length) == 0;
}
