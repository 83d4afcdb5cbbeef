/* The header has no length, so every tag's serialised PMTs have to be walked. */
#include "gnuradio.h"

#include "recording/pmt.h"

#include <math.h>
#include <string.h>

enum { MAGIC_BYTES = 3 };

#define MAX_HZ 1e12

static void read_tag(pmt_cursor *c, gnuradio_header *header)
{
    const uint64_t item = pmt_take(c, 8, false);
    const pmt_cursor key = *c;
    pmt_skip(c);
    pmt_cursor value = *c;
    pmt_skip(c);
    pmt_skip(c);
    if (c->failed) {
        return;
    }
    if (pmt_is_symbol(key, "rx_rate")) {
        header->rate_hz = pmt_number(&value, MAX_HZ);
    } else if (pmt_is_symbol(key, "rx_freq")) {
        header->carrier_hz = pmt_number(&value, MAX_HZ);
    } else if (pmt_is_symbol(key, "rx_time") &&
               pmt_time(&value, &header->time_whole_s, &header->time_fraction_s)) {
        header->time_item = item;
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
    pmt_cursor c = {bytes + MAGIC_BYTES, bytes + size, false};
    header->first_item = pmt_take(&c, 8, false);
    for (uint64_t left = pmt_take(&c, 8, false); left > 0 && !c.failed; left--) {
        read_tag(&c, header);
    }
    header->size = (size_t)(c.at - bytes);
    return !c.failed && header->first_item < UINT64_C(1) << 62;
}
