/* SDRangel's own format: a header of 32 bytes, then ci16, or 24 bits in ci32. */
#include "raw.h"

#include <zlib.h>

enum { AT_RATE = 0, AT_CARRIER = 4, AT_TIME = 12, AT_BITS = 20, AT_CRC = 28 };

/* Older versions stamp in seconds. As milliseconds this is 1973, and as seconds the year 5138. */
#define FIRST_MS UINT64_C(100000000000)

bool sdriq_has_header(const uint8_t header[SDRIQ_HEADER_BYTES])
{
    return crc32(0, header, AT_CRC) == little_endian(header + AT_CRC, 4);
}

fade_status sdriq_describe(track *t, const uint8_t header[SDRIQ_HEADER_BYTES], fade_error *err)
{
    const uint64_t bits = little_endian(header + AT_BITS, 4),
                   stamp = little_endian(header + AT_TIME, 8);
    const double carrier_hz = (double)little_endian(header + AT_CARRIER, 8);
    if (bits != 16 && bits != 24) {
        return fade_error_set(
            err, FADE_ERR_FORMAT,
            "its SDRangel header gives samples of %ju bits; they must have 16 or 24",
            (uintmax_t)bits);
    }
    const uint64_t time_ms = stamp < FIRST_MS ? stamp * 1000 : stamp;
    t->encoding.scalar = bits == 16 ? SCALAR_I16 : SCALAR_I24_IN_32;
    t->rate_hz = (double)little_endian(header + AT_RATE, 4);
    t->segments->carrier_hz = carrier_hz <= MAX_FREQUENCY_HZ ? carrier_hz : NAN;
    t->segments->time_ns = time_ms < INT64_MAX / 1000000 ? (int64_t)time_ms * 1000000 : 0;
    t->segments->header_bytes = SDRIQ_HEADER_BYTES;
    return FADE_OK;
}
