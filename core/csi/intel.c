/* The Linux 802.11n CSI Tool's log, from an Intel 5300. A record is a big-endian length, a code,
 * and a body. */
#include "bytes.h"
#include "reader.h"

#include <math.h>

enum {
    CODE_CSI = 0xBB,
    CODE_FRAME = 0xC1,
    BODY_AT = 3,
    MAX_FRAME_BYTES = 8192, /* an aggregate of 802.11n has at most 7,935 */
    /* In the body. */
    RX_AT = 8,
    TX_AT = 9,
    RSSI_AT = 10,
    AGC_AT = 14,
    PERMUTATION_AT = 15,
    SIZE_AT = 16,
    RATE_AT = 18,
    VALUES_AT = 20,
    RATE_40_MHZ = 0x800,
    N_GROUPS = 30,
    MAX_ANTENNAS = 3,
    UNUSED_BITS = 3,     /* before each subcarrier */
    RSSI_OFFSET_DB = 44, /* from the card's RSSI to dBm, with the AGC's gain */
};

static size_t packed_size(size_t n_links)
{
    return (N_GROUPS * (UNUSED_BITS + 16 * n_links) + 7) / 8;
}

bool unpack_intel_5300(packet *p, const uint8_t *bytes, size_t size, uint8_t permutation)
{
    if (p->n_rx > MAX_ANTENNAS || size != packed_size((size_t)p->n_tx * p->n_rx)) {
        return false;
    }
    /* The card orders its chains by strength. Each goes to its antenna's rank among those in use.
     */
    size_t place[MAX_ANTENNAS] = {0};
    for (uint32_t chain = 0; chain < p->n_rx; chain++) {
        for (uint32_t other = 0; other < p->n_rx; other++) {
            const int32_t order = (permutation >> 2 * chain & 3) - (permutation >> 2 * other & 3);
            place[chain] += order > 0 || (order == 0 && other < chain);
        }
    }
    for (size_t k = 0, bit = 0; k < N_GROUPS; k++) {
        bit += UNUSED_BITS;
        for (size_t chain = 0; chain < p->n_rx; chain++) {
            for (size_t tx = 0; tx < p->n_tx; tx++, bit += 16) {
                packet_link(p, tx, place[chain])[k] = CMPLXF((float)signed_bits(bytes, bit, 8),
                                                             (float)signed_bits(bytes, bit + 8, 8));
            }
        }
    }
    return true;
}

static size_t measure(const uint8_t *header, bool *certain)
{
    const size_t size = 2 + (size_t)be16(header);
    const uint8_t *body = header + BODY_AT;
    if (header[2] == CODE_FRAME) {
        return size > BODY_AT && size <= MAX_FRAME_BYTES ? size : 0;
    }
    *certain = header[2] == CODE_CSI && body[RX_AT] >= 1 && body[RX_AT] <= MAX_ANTENNAS &&
               body[TX_AT] >= 1 && body[TX_AT] <= MAX_ANTENNAS &&
               le16(body + SIZE_AT) == packed_size((size_t)body[RX_AT] * body[TX_AT]) &&
               size == (size_t)BODY_AT + VALUES_AT + le16(body + SIZE_AT);
    return *certain ? size : 0;
}

static double rssi_dbm(const uint8_t *body)
{
    double power = 0;
    for (size_t i = 0; i < MAX_ANTENNAS; i++) {
        power += body[RSSI_AT + i] ? pow(10, body[RSSI_AT + i] / 10.0) : 0;
    }
    return power > 0 ? 10 * log10(power) - RSSI_OFFSET_DB - body[AGC_AT] : NAN;
}

/* A packet's frame, where frames are logged, comes just before its channel state. */
typedef struct {
    uint8_t start[16];
    size_t size;
} last_frame;

static fade_status decode(reader *r, const uint8_t *record, size_t size, fade_error *err)
{
    (void)err;
    const uint8_t *body = record + BODY_AT;
    last_frame *frame = r->own;
    if (record[2] == CODE_FRAME) {
        frame->size = size - BODY_AT < sizeof frame->start ? size - BODY_AT : sizeof frame->start;
        memcpy(frame->start, body, frame->size);
        return skip_empty(r);
    }
    packet *p = r->packet;
    packet_start(p, CARD_INTEL_5300, body[TX_AT], body[RX_AT]);
    packet_set_tones(p, (tone_plan){PHY_HT, le16(body + RATE_AT) & RATE_40_MHZ ? 40 : 20});
    unpack_intel_5300(p, body + VALUES_AT, le16(body + SIZE_AT), body[PERMUTATION_AT]);
    packet_sender_of_frame(p, frame->start, frame->size);
    frame->size = 0;
    p->clock_us = le32(body);
    p->rssi_dbm = rssi_dbm(body);
    return publish_packet(r);
}

static const record_format records = {BODY_AT + VALUES_AT, measure, decode};
const csi_format intel_format = {"intel", &records, .own_size = sizeof(last_frame)};
