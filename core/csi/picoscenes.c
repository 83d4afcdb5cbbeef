/* PicoScenes' log. A record is a list of named segments and then the 802.11 frame; the segment
 * "CSI" holds the values in the card's own packing. */
#include "bytes.h"
#include "reader.h"

enum {
    MARK = 0x20150315,
    N_SEGMENTS_AT = 10,
    HEADER_BYTES = 11,
    MAX_RECORD_BYTES = 1 << 24, /* an SDR's record holds its samples too */
    LAST_VERSION = 4,           /* of the CSI segment */
    DEVICE_5300 = 0x5300,
    DEVICE_9300 = 0x9300,
    DEVICE_AX200 = 0x2000,
    DEVICE_AX210 = 0x2100,
    DEVICE_USRP = 0x1234,
};

/* Bytes that are read from the front. Reading past the end gives zeros, and sets `overrun`. */
typedef struct {
    const uint8_t *at;
    size_t left;
    bool overrun;
} cursor;

static cursor take_bytes(cursor *c, size_t size)
{
    c->overrun = c->overrun || size > c->left;
    const cursor part = {c->at, c->overrun ? 0 : size, c->overrun};
    c->at += part.left;
    c->left -= part.left;
    return part;
}

static uint64_t take(cursor *c, size_t size)
{
    const cursor part = take_bytes(c, size);
    uint64_t value = 0;
    memcpy(&value, part.at, part.left);
    return value;
}

typedef struct {
    cursor body;
    uint32_t version;
} segment;

static bool is_named(cursor name, const char *text)
{
    return strnlen((const char *)name.at, name.left) == strlen(text) &&
           memcmp(name.at, text, strlen(text)) == 0;
}

/* An SDR lists its subcarriers, and then a matrix of complex doubles with subcarriers fastest. */
static bool unpack_sdr(packet *p, cursor c, size_t n_tones)
{
    if (n_tones == 0 || n_tones > MAX_TONES) {
        return false;
    }
    p->n_tones = (uint32_t)n_tones;
    for (size_t k = 0; k < n_tones; k++) {
        p->tones[k] = (int16_t)take(&c, 2);
        if (p->tones[k] < -MAX_TONES / 2 || p->tones[k] >= MAX_TONES / 2 ||
            (k && p->tones[k] <= p->tones[k - 1])) {
            return false;
        }
    }
    const bool marked = is_named(take_bytes(&c, 3), "BBv");
    const size_t size_bytes = take(&c, 1) == '1' ? 4 : 8;
    take_bytes(&c, size_bytes * take(&c, 1));
    const size_t count = n_tones * p->n_tx * p->n_rx;
    if (!marked || !is_named(take_bytes(&c, 4), "CD@C") || c.left < count * 2 * sizeof(double)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        double pair[2];
        memcpy(pair, take_bytes(&c, sizeof pair).at, sizeof pair);
        const size_t link = i / n_tones;
        packet_link(p, link % p->n_tx, link / p->n_tx)[i % n_tones] =
            CMPLXF((float)pair[0], (float)pair[1]);
    }
    return true;
}

static bool card_of(uint64_t device, card_kind *card)
{
    *card = device == DEVICE_5300   ? CARD_INTEL_5300
            : device == DEVICE_9300 ? CARD_ATHEROS
            : device == DEVICE_USRP ? CARD_SDR
                                    : CARD_INTEL_AX;
    return *card != CARD_INTEL_AX || device == DEVICE_AX200 || device == DEVICE_AX210;
}

static fade_status read_csi(reader *r, segment s)
{
    enum { FORMAT_LEGACY = 0, FORMAT_HE = 3 };
    cursor *c = &s.body;
    card_kind card;
    const uint64_t device = take(c, 2);
    if (s.version < 1 || s.version > LAST_VERSION || !card_of(device, &card)) {
        return skip_damaged(r,
                            "version %u from the card %#x; 1 to %d are read, from the 5300, "
                            "9300, AX200, AX210 and USRP",
                            s.version, (unsigned)device, LAST_VERSION);
    }
    take(c, s.version >= 4 ? 1 : 0); /* the firmware */
    const uint64_t format = take(c, 1), width_mhz = take(c, 2), carrier_hz = take(c, 8);
    take(c, 8); /* the sample rate */
    const uint64_t spacing_hz = take(c, 4), n_tones = take(c, 2), n_streams = take(c, 1);
    const uint64_t n_rx = take(c, 1), n_extra_streams = take(c, 1);
    take(c, s.version >= 3 ? 2 : 0); /* how many estimates an SDR made */
    const uint8_t permutation = (uint8_t)take(c, 1);
    const int16_t offset_tones = (int16_t)take(c, s.version >= 2 ? 2 : 0);
    const cursor values = take_bytes(c, take(c, 4));

    packet *p = r->packet;
    const phy_kind phy = format == FORMAT_LEGACY ? PHY_LEGACY
                         : format < FORMAT_HE    ? PHY_HT
                                                 : PHY_HE;
    const bool sound =
        !values.overrun && spacing_hz > 0 &&
        packet_start(p, card, (uint32_t)(n_streams + n_extra_streams), (uint32_t)n_rx) &&
        packet_set_tones(p, (tone_plan){phy, phy == PHY_LEGACY ? 20 : (uint32_t)width_mhz}) &&
        (card == CARD_INTEL_5300 ? unpack_intel_5300(p, values.at, values.left, permutation)
         : card == CARD_ATHEROS  ? unpack_atheros(p, values.at, values.left)
         : card == CARD_SDR      ? unpack_sdr(p, values, n_tones)
                                 : unpack_intel_ax(p, values.at, values.left));
    if (!sound) {
        return skip_damaged(r, "channel state whose size does not fit its shape");
    }
    p->spacing_hz = (double)spacing_hz;
    p->carrier_hz = (double)carrier_hz + offset_tones * p->spacing_hz;
    return FADE_OK;
}

static size_t measure(const uint8_t *header, bool *certain)
{
    const size_t size = 4 + (size_t)le32(header);
    *certain = le32(header + 4) == MARK && size >= HEADER_BYTES && size <= MAX_RECORD_BYTES &&
               le16(header + 8) >= 1 && le16(header + 8) <= UINT8_MAX;
    return *certain ? size : 0;
}

static fade_status decode(reader *r, const uint8_t *record, size_t size, fade_error *err)
{
    (void)err;
    cursor rest = {record + HEADER_BYTES, size - HEADER_BYTES, false};
    segment csi = {.body.at = NULL}, basic = {.body.at = record}, firmware = basic;
    for (size_t i = 0; i < record[N_SEGMENTS_AT]; i++) {
        segment s = {take_bytes(&rest, take(&rest, 4)), 0};
        const cursor name = take_bytes(&s.body, take(&s.body, 1));
        s.version = (uint32_t)take(&s.body, 2);
        if (s.body.overrun) {
            return skip_damaged(r, "a segment that runs past its record");
        }
        csi = is_named(name, "CSI") ? s : csi;
        basic = is_named(name, "RxSBasic") ? s : basic;
        firmware = is_named(name, "MVMExtra") ? s : firmware;
    }
    const fade_status status = csi.body.at ? read_csi(r, csi) : skip_empty(r);
    if (status != FADE_OK) {
        return status;
    }
    packet *p = r->packet;
    take(&basic.body, 2); /* the card */
    p->clock_us = take(&basic.body, 8);
    if (take(&firmware.body, 2) >= INTEL_AX_HEADER_BYTES &&
        firmware.body.left >= INTEL_AX_HEADER_BYTES) {
        read_intel_ax_header(p, firmware.body.at);
    }
    packet_sender_of_frame(p, rest.at, rest.left);
    return publish_packet(r);
}

static const record_format records = {HEADER_BYTES, measure, decode};
const csi_format picoscenes_format = {.name = "picoscenes", .records = &records};
