/* The Atheros CSI Tool's log. A record's header has the byte order of the machine that wrote it. */
#include "bytes.h"
#include "reader.h"

enum {
    TIME_AT = 2,
    CSI_SIZE_AT = 10,
    MHZ_AT = 12,
    TONES_AT = 18,
    RX_AT = 19,
    TX_AT = 20,
    RSSI_AT = 21,
    FRAME_SIZE_AT = 25,
    HEADER_BYTES = 27,
    MAX_ANTENNAS = 3,
    VALUE_BITS = 10,
    NOISE_FLOOR_DBM = -95, /* that ath9k counts its RSSI from */
    NO_RSSI = 128,
};

static uint16_t field(const uint8_t *bytes, bool big)
{
    return big ? be16(bytes) : le16(bytes);
}

/* The driver may round a size up to whole words. */
static bool size_fits(size_t size, size_t n_values)
{
    const size_t needed = (2 * n_values * VALUE_BITS + 7) / 8;
    return size >= needed && size < needed + 4;
}

bool unpack_atheros(packet *p, const uint8_t *bytes, size_t size)
{
    if (!size_fits(size, (size_t)p->n_tx * p->n_rx * p->n_tones)) {
        return false;
    }
    for (size_t k = 0, bit = 0; k < p->n_tones; k++) {
        for (size_t link = 0; link < p->n_tx * p->n_rx; link++, bit += (size_t)2 * VALUE_BITS) {
            p->values[link * p->n_tones + k] =
                CMPLXF((float)signed_bits(bytes, bit + VALUE_BITS, VALUE_BITS),
                       (float)signed_bits(bytes, bit, VALUE_BITS));
        }
    }
    return true;
}

static size_t measure_in_order(const uint8_t *h, bool big, bool *certain)
{
    const size_t size = 2 + (size_t)field(h, big), csi_size = field(h + CSI_SIZE_AT, big);
    const uint16_t mhz = field(h + MHZ_AT, big);
    if (size != HEADER_BYTES + csi_size + field(h + FRAME_SIZE_AT, big) || mhz < 2000 ||
        mhz > 7200) {
        return 0;
    }
    *certain = (h[TONES_AT] == 56 || h[TONES_AT] == 114) && h[RX_AT] >= 1 &&
               h[RX_AT] <= MAX_ANTENNAS && h[TX_AT] >= 1 && h[TX_AT] <= MAX_ANTENNAS &&
               size_fits(csi_size, (size_t)h[TONES_AT] * h[RX_AT] * h[TX_AT]);
    return *certain || csi_size == 0 ? size : 0;
}

static size_t measure(const uint8_t *header, bool *certain)
{
    const size_t size = measure_in_order(header, false, certain);
    return size ? size : measure_in_order(header, true, certain);
}

/* Some records hold channel state where the frame should be. Those of 802.11n are data frames from
 * one station, which such bytes seldom look like. */
static bool is_frame(const uint8_t *frame, size_t size)
{
    enum { VERSION_AND_TYPE = 0x0F, DATA = 0x08, SENDER_AT = 10, GROUP_BIT = 1 };
    return size > SENDER_AT && (frame[0] & VERSION_AND_TYPE) == DATA &&
           !(frame[SENDER_AT] & GROUP_BIT);
}

static fade_status decode(reader *r, const uint8_t *record, size_t size, fade_error *err)
{
    (void)err;
    bool has_csi = false;
    const bool big = !measure_in_order(record, false, &has_csi);
    const size_t csi_size = field(record + CSI_SIZE_AT, big);
    if (csi_size == 0) {
        return skip_empty(r);
    }
    packet *p = r->packet;
    packet_start(p, CARD_ATHEROS, record[TX_AT], record[RX_AT]);
    packet_set_tones(p, (tone_plan){PHY_HT, record[TONES_AT] == 56 ? 20 : 40});
    unpack_atheros(p, record + HEADER_BYTES, csi_size);
    const size_t frame_at = HEADER_BYTES + csi_size;
    if (is_frame(record + frame_at, size - frame_at)) {
        packet_sender_of_frame(p, record + frame_at, size - frame_at);
    }
    p->clock_us = big ? __builtin_bswap64(le64(record + TIME_AT)) : le64(record + TIME_AT);
    p->carrier_hz = 1e6 * field(record + MHZ_AT, big);
    if (record[RSSI_AT] < NO_RSSI) {
        p->rssi_dbm = NOISE_FLOOR_DBM + record[RSSI_AT];
    }
    return publish_packet(r);
}

static const record_format records = {HEADER_BYTES, measure, decode};
const csi_format atheros_format = {.name = "atheros", .records = &records};
