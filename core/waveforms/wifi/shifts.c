/* L-LTF is the sum of the antennas' channels with the legacy shifts, and a stream's HT-LTF is one
 * antenna's with the HT shift, to which some makes add a multiple of the legacy one. So the shifts
 * are known when the streams' channels add up to L-LTF's. With beamforming, or more antennas than
 * streams, they do not. */
#include "shifts.h"
#include "symbols.h"

#include <math.h>
#include <stdlib.h>

/* The share of L-LTF's channel, beyond noise, that a good fit leaves at most, and a bad one at
 * least. A fit without one of two equal antennas leaves 0.5. */
#define GOOD_FIT 0.05
#define BAD_FIT 0.2
/* Below this SNR (7 dB) noise hides the difference. */
#define LEAST_SNR 5.0

static void remove_part(fade_cf *row, const fade_cf *unit)
{
    const fade_cf part = fade_dot(row, unit, WIFI_ROW);
    for (size_t k = 0; k < WIFI_ROW; k++) {
        row[k] -= part * unit[k];
    }
}

/* The share of L-LTF's channel that the streams leave, beyond noise, when each is taken `advance_s`
 * earlier. Each has a free gain at each antenna, since gain control acts again at HT-STF. */
static double misfit(const wifi_packet *p, uint32_t n_streams, const double *advance_s)
{
    fade_cf ramps[FADE_WIFI_MAX_CHAINS][WIFI_ROW];
    for (size_t stream = 0; stream < n_streams; stream++) {
        for (size_t k = 0; k < WIFI_ROW; k++) {
            ramps[stream][k] = abs(wifi_subcarrier(k)) <= FADE_WIFI_LEGACY_EDGE ? 1 : 0;
        }
        wifi_advance(ramps[stream], advance_s[stream], ramps[stream]);
    }
    double left = 0, total = 0;
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        fade_cf rest[WIFI_ROW], units[FADE_WIFI_MAX_CHAINS][WIFI_ROW];
        for (size_t k = 0; k < WIFI_ROW; k++) {
            rest[k] = p->channel[rx * WIFI_ROW + k];
        }
        total += fade_energy(rest, WIFI_ROW);
        for (size_t stream = 0; stream < n_streams; stream++) {
            fade_cf *unit = units[stream];
            fade_multiply(unit, p->ht_channel + (rx * FADE_WIFI_MAX_CHAINS + stream) * WIFI_ROW,
                          ramps[stream], WIFI_ROW);
            for (size_t before = 0; before < stream; before++) {
                remove_part(unit, units[before]);
            }
            const float scale = (float)(1 / sqrt(fade_energy(unit, WIFI_ROW) + 1e-12));
            for (size_t k = 0; k < WIFI_ROW; k++) {
                unit[k] *= scale;
            }
            remove_part(rest, unit);
        }
        left += fade_energy(rest, WIFI_ROW);
    }
    /* L-LTF's two periods have half a symbol's noise, and the streams together a whole one. */
    return left / total - 1.5 / p->snr_lin;
}

wifi_shifts wifi_shifts_of(const wifi_packet *packet)
{
    static const double multiples[] = {0, 1, 2, -1};
    const wifi_header *h = &packet->header;
    const uint32_t n_streams = h->n_space_time_streams;
    wifi_shifts shifts = {.proves_several = n_streams > 1};
    if (n_streams == 0 || h->wide || packet->snr_lin < LEAST_SNR) {
        return shifts;
    }
    if (n_streams == 1) {
        /* One antenna sends both fields through the same channel. */
        const int64_t moved = h->short_guard ? packet->window - packet->short_window : 0;
        shifts.proves_several =
            packet->fcs == WIFI_FCS_GOOD &&
            misfit(packet, 1, &(double){(double)moved / FADE_WIFI_RATE_HZ}) > BAD_FIT;
        return shifts;
    }
    double least = GOOD_FIT;
    for (size_t i = 0; i < FADE_COUNT(multiples); i++) {
        wifi_shifts tried = {.n_antennas = n_streams, .proves_several = true};
        double advance_s[FADE_WIFI_MAX_CHAINS];
        for (uint32_t stream = 0; stream < n_streams; stream++) {
            const double legacy_s = fade_wifi_legacy_shift_s(stream, n_streams);
            tried.early_s[stream] = fade_wifi_ht_shift_s(stream) + multiples[i] * legacy_s;
            advance_s[stream] = legacy_s - tried.early_s[stream];
        }
        const double left = misfit(packet, n_streams, advance_s);
        if (left < least) {
            least = left;
            shifts = tried;
        }
    }
    return shifts;
}
