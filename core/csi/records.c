/* Cuts a log into records, and finds its feet again after damage. */
#include "reader.h"

/* The first place in first..last-1 where a record certainly starts, or `last`. */
static size_t first_certain(const record_format *format, const uint8_t *bytes, size_t first,
                            size_t last)
{
    for (size_t at = first; at < last; at++) {
        bool certain = false;
        if (format->measure(bytes + at, &certain) && certain) {
            return at;
        }
    }
    return last;
}

bool holds_records(const record_format *format, const uint8_t *head, size_t size)
{
    const size_t places = size < format->header_bytes ? 0 : size - format->header_bytes + 1;
    return first_certain(format, head, 0, places) < places;
}

static fade_status pass_damage(reader *r, size_t size)
{
    window_drop(&r->in, size);
    if (!r->in_damage) {
        skip_damaged(r, "bytes that start no record");
    }
    r->in_damage = true;
    return FADE_AGAIN;
}

/* A record that lost bytes, or whose length is spoilt, swallows the start of the next. Returns
 * where that starts, or 0 if it is sound. */
static size_t swallowed(reader *r, const record_format *format, size_t size)
{
    window *in = &r->in;
    bool certain = false;
    if (window_has(in, size + format->header_bytes)
            ? format->measure(window_bytes(in) + size, &certain) != 0
            : window_held(in) >= size) {
        return 0;
    }
    const size_t places = window_held(in) - format->header_bytes + 1;
    const size_t last = places < size ? places : size;
    const size_t next = first_certain(format, window_bytes(in), 1, last);
    return next < last ? next : 0;
}

fade_status find_record(reader *r, const record_format *format, size_t *size, fade_error *err)
{
    window *in = &r->in;
    fade_status status = window_need(in, format->header_bytes, err);
    if (status == FADE_OK) {
        bool certain = false;
        *size = format->measure(window_bytes(in), &certain);
        if (*size == 0 || (r->in_damage && !certain)) {
            const size_t places = window_held(in) - format->header_bytes + 1;
            return pass_damage(r, first_certain(format, window_bytes(in), 1, places));
        }
        status = window_need(in, *size, err);
        const size_t next =
            status == FADE_OK || status == FADE_END ? swallowed(r, format, *size) : 0;
        if (next) {
            return pass_damage(r, next);
        }
    }
    r->counts.truncated |= status == FADE_END && window_held(in) > 0 && !r->in_damage;
    r->in_damage = r->in_damage && status != FADE_OK;
    return status;
}

fade_status read_record(reader *r, const record_format *format, fade_error *err)
{
    size_t size = 0;
    fade_status status = find_record(r, format, &size, err);
    if (status == FADE_OK) {
        status = format->decode(r, window_bytes(&r->in), size, err);
        window_drop(&r->in, size);
    }
    return status;
}
