#include "protocol.h"

#include <math.h>
#include <string.h>

const tuner_kind *parse_greeting(const uint8_t greeting[GREETING_BYTES], fade_error *err)
{
    /* In the order of librtlsdr's rtlsdr_tuner, with the ranges that Osmocom gives. */
    static const tuner_kind tuners[] = {{"unknown", 0, INFINITY},  {"E4000", 52e6, 2200e6},
                                        {"FC0012", 22e6, 948.6e6}, {"FC0013", 22e6, 1100e6},
                                        {"FC2580", 146e6, 924e6},  {"R820T", 24e6, 1766e6},
                                        {"R828D", 24e6, 1766e6}};
    if (memcmp(greeting, "RTL0", 4) != 0) {
        fade_error_set(err, FADE_ERR_FORMAT,
                       "it is no rtl_tcp server, which would greet with RTL0");
        return NULL;
    }
    uint32_t type = 0;
    for (size_t i = 4; i < 8; i++) {
        type = type << 8 | greeting[i];
    }
    return &tuners[type < FADE_COUNT(tuners) ? type : 0];
}

uint8_t *put_command(uint8_t *out, command_code code, int64_t value)
{
    *out++ = (uint8_t)code;
    for (int shift = 24; shift >= 0; shift -= 8) {
        *out++ = (uint8_t)((uint64_t)value >> shift);
    }
    return out;
}

fade_status check_rate(double rate_hz, fade_error *err)
{
    /* The limits of the RTL2832U's resampler. */
    return (rate_hz > 225e3 && rate_hz <= 300e3) || (rate_hz > 900e3 && rate_hz <= 3.2e6)
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE,
                                "sample_rate_hz is %.10g; an RTL-SDR takes 225001 to 300000, and "
                                "900001 to 3200000",
                                rate_hz);
}
