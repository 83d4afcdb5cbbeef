/* 802.11-2020, 17.3.4 and 19.3.9.4.3. */
#include "header.h"

#include <math.h>

enum {
    LEGACY_RATES = 8,
    LEGACY_PREAMBLE = 5 * WIFI_SYMBOL,
    EQUAL_MCS = 32, /* those from here on mix modulations, or duplicate */
};

static uint32_t field(uint64_t bits, uint32_t first, uint32_t count)
{
    return (uint32_t)(bits >> first) & ((1U << count) - 1);
}

bool wifi_header_legacy(uint32_t bits, wifi_header *h)
{
    *h = (wifi_header){.duration = LEGACY_PREAMBLE};
    const uint32_t n_bytes = field(bits, 5, 12);
    for (uint32_t rate = 0; rate < LEGACY_RATES; rate++) {
        const fade_wifi_mode mode = fade_wifi_mode_of(false, rate);
        if (field(bits, 0, 5) == mode.signal_bits && n_bytes > 0 &&
            !__builtin_parity(field(bits, 0, 18))) {
            h->format = WIFI_LEGACY;
            h->has_rate = h->decodable = true;
            h->rate = rate;
            h->n_bytes = n_bytes;
            h->duration += WIFI_SYMBOL * (int64_t)fade_wifi_data_symbols(&mode, n_bytes);
        }
    }
    return h->has_rate;
}

void wifi_header_other(wifi_format format, wifi_header *h)
{
    *h = (wifi_header){.format = format, .duration = h->duration};
}

bool wifi_header_ht(uint64_t bits, wifi_header *h)
{
    if (field(bits, 34, 8) != fade_wifi_crc8(bits, 34)) {
        return false;
    }
    wifi_header_other(WIFI_HT, h);
    h->has_rate = true;
    h->rate = field(bits, 0, 7);
    h->wide = field(bits, 7, 1);
    h->n_bytes = field(bits, 8, 16);
    h->aggregate = field(bits, 27, 1);
    h->ldpc = field(bits, 30, 1);
    h->short_guard = field(bits, 31, 1);
    if (h->rate >= EQUAL_MCS) {
        return true;
    }
    const fade_wifi_mode mode = fade_wifi_mode_of(true, h->rate);
    const uint32_t n_streams = mode.n_streams + field(bits, 28, 2),
                   n_extension = field(bits, 32, 2);
    h->n_space_time_streams = n_streams <= FADE_WIFI_MAX_CHAINS ? n_streams : 0;
    /* L-SIG may state more than the packet takes, to keep others quiet, but never less. */
    const int64_t duration = LEGACY_PREAMBLE + 4 * WIFI_SYMBOL +
                             (WIFI_SYMBOL - (h->short_guard ? WIFI_GUARD / 2 : 0)) *
                                 (int64_t)fade_wifi_data_symbols(&mode, h->n_bytes);
    h->decodable = n_streams == 1 && n_extension == 0 && !h->wide && !h->ldpc && h->n_bytes > 0 &&
                   duration <= h->duration;
    h->duration = h->decodable ? duration : h->duration;
    return true;
}

double wifi_header_rate_bps(const wifi_header *h)
{
    if (!h->has_rate || h->rate >= EQUAL_MCS) {
        return NAN;
    }
    const fade_wifi_mode mode = fade_wifi_mode_of(h->format == WIFI_HT, h->rate);
    /* 40 MHz has 108 data subcarriers for 52. */
    const uint32_t bits = mode.n_streams * mode.data_bits * (h->wide ? 108 : 52) / 52;
    return bits * FADE_WIFI_RATE_HZ / (WIFI_SYMBOL - (h->short_guard ? WIFI_GUARD / 2 : 0));
}
