/* FeitCSI's log, from an Intel AX200 or AX210: the firmware's own header, then its values. */
#include "bytes.h"
#include "reader.h"

#include <math.h>

enum {
    RX_AT = 46,
    TX_AT = 47,
    TONES_AT = 52,
    RSSI_AT = 60, /* a word for each of two antennas, in dB under 1 mW */
    SENDER_AT = 68,
    TIME_AT = 88,
    RATE_AT = 92,
    VALUE_BYTES = 4,
    LEGACY_PILOTS = 4,
};

/* Where the firmware puts subcarrier number k of a link that has `stored` values. */
static size_t stored_place(const packet *p, size_t k, size_t stored, size_t *pilots_before)
{
    /* In a legacy frame the pilots come first. */
    if (p->plan.phy == PHY_LEGACY) {
        return plan_has_pilot(p->plan, p->tones[k]) ? (*pilots_before)++
                                                    : LEGACY_PILOTS + k - *pilots_before;
    }
    return k < p->n_tones / 2 ? k : k + stored - p->n_tones;
}

/* Some firmware pads the lower half of 160 MHz to a whole transform. */
static bool count_fits(const packet *p, size_t stored)
{
    const size_t half_bins = p->plan.phy == PHY_HE ? 1024 : 256;
    return stored == p->n_tones ||
           (p->plan.width_mhz == 160 && stored == half_bins + p->n_tones / 2);
}

bool unpack_intel_ax(packet *p, const uint8_t *bytes, size_t size)
{
    const size_t tone_bytes = (size_t)VALUE_BYTES * p->n_tx * p->n_rx, stored = size / tone_bytes;
    if (size % tone_bytes || !count_fits(p, stored)) {
        return false;
    }
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        for (size_t tx = 0; tx < p->n_tx; tx++, bytes += VALUE_BYTES * stored) {
            fade_cf *h = packet_link(p, tx, rx);
            for (size_t k = 0, pilots = 0; k < p->n_tones; k++) {
                const uint8_t *at = bytes + VALUE_BYTES * stored_place(p, k, stored, &pilots);
                h[k] = int16_pair(at);
            }
        }
    }
    return true;
}

void read_intel_ax_header(packet *p, const uint8_t header[INTEL_AX_HEADER_BYTES])
{
    double power_mw = 0;
    for (size_t rx = 0; rx < 2; rx++) {
        const uint8_t under_db = header[RSSI_AT + 4 * rx];
        power_mw += under_db ? pow(10, -under_db / 10.0) : 0;
    }
    p->rssi_dbm = power_mw > 0 ? 10 * log10(power_mw) : NAN;
    p->clock_us = le32(header + TIME_AT);
    p->clock_wraps = true;
}

static size_t measure(const uint8_t *header, bool *certain)
{
    enum { FEWEST_TONES = 52 };
    const uint32_t n_rx = header[RX_AT], n_tx = header[TX_AT], n_tones = le32(header + TONES_AT);
    *certain = n_rx >= 1 && n_rx <= MAX_CHAINS && n_tx >= 1 && n_tx <= MAX_CHAINS &&
               n_tones >= FEWEST_TONES && n_tones <= MAX_TONES &&
               le32(header) == VALUE_BYTES * n_rx * n_tx * n_tones;
    return *certain ? INTEL_AX_HEADER_BYTES + (size_t)le32(header) : 0;
}

static fade_status decode(reader *r, const uint8_t *record, size_t size, fade_error *err)
{
    (void)err;
    enum { FORMAT_HT = 2, FORMAT_HE = 4 };
    const uint32_t rate = le32(record + RATE_AT), format = rate >> 8 & 7;
    const phy_kind phy = format < FORMAT_HT ? PHY_LEGACY : format < FORMAT_HE ? PHY_HT : PHY_HE;
    const tone_plan plan = {phy, phy == PHY_LEGACY ? 20 : 20U << (rate >> 11 & 7)};
    packet *p = r->packet;
    packet_start(p, CARD_INTEL_AX, record[TX_AT], record[RX_AT]);
    if (!packet_set_tones(p, plan) ||
        !unpack_intel_ax(p, record + INTEL_AX_HEADER_BYTES, size - INTEL_AX_HEADER_BYTES)) {
        return skip_damaged(r, "%u subcarriers, which its rate word %#x does not give",
                            le32(record + TONES_AT), rate);
    }
    read_intel_ax_header(p, record);
    packet_set_sender(p, record + SENDER_AT);
    return publish_packet(r);
}

static const record_format records = {INTEL_AX_HEADER_BYTES, measure, decode};
const csi_format feitcsi_format = {.name = "feitcsi", .records = &records};
