/* A packet's description, and the subcarriers of IEEE 802.11-2020 (17.3, 19.3, 21.3) and
 * 802.11ax-2021 (27.3). */
#include "packet.h"

#include <math.h>
#include <stdlib.h>

typedef struct {
    tone_plan plan;
    /* 160 MHz is two plans of 80 side by side, this far from the centre. */
    int16_t half_centre;
    int16_t inner, outer;
    int16_t pilots[8];
} plan_row;

static const plan_row plans[] = {
    {{PHY_LEGACY, 20}, 0, 1, 26, {7, 21}},
    {{PHY_HT, 20}, 0, 1, 28, {7, 21}},
    {{PHY_HT, 40}, 0, 2, 58, {11, 25, 53}},
    {{PHY_HT, 80}, 0, 2, 122, {11, 39, 75, 103}},
    {{PHY_HT, 160}, 128, 2, 122, {11, 39, 75, 103}},
    {{PHY_HE, 20}, 0, 2, 122, {22, 48, 90, 116}},
    {{PHY_HE, 40}, 0, 3, 244, {10, 36, 78, 104, 144, 170, 212, 238}},
    {{PHY_HE, 80}, 0, 3, 500, {24, 92, 158, 226, 266, 334, 400, 468}},
    {{PHY_HE, 160}, 512, 3, 500, {24, 92, 158, 226, 266, 334, 400, 468}},
};

static const plan_row *row_of(tone_plan plan)
{
    for (size_t i = 0; i < FADE_COUNT(plans); i++) {
        if (plans[i].plan.phy == plan.phy && plans[i].plan.width_mhz == plan.width_mhz) {
            return &plans[i];
        }
    }
    return NULL;
}

static bool row_fills(const plan_row *row, int32_t tone)
{
    const int32_t distance = abs(abs(tone) - row->half_centre);
    return distance >= row->inner && distance <= row->outer;
}

bool plan_fills(tone_plan plan, int32_t tone)
{
    const plan_row *row = row_of(plan);
    return !row || row_fills(row, tone);
}

bool plan_has_pilot(tone_plan plan, int32_t tone)
{
    const plan_row *row = row_of(plan);
    for (size_t i = 0; row && i < FADE_COUNT(row->pilots) && row->pilots[i]; i++) {
        if (abs(abs(tone) - row->half_centre) == row->pilots[i]) {
            return true;
        }
    }
    return false;
}

uint32_t plan_quarter_turns(tone_plan plan, int32_t tone)
{
    if (plan.phy != PHY_HT || plan.width_mhz == 20) {
        return 0;
    }
    if (plan.width_mhz == 40) {
        return tone > 0;
    }
    const int32_t within_80 = plan.width_mhz == 80 ? tone : tone < 0 ? tone + 128 : tone - 128;
    return within_80 >= -64 ? 2 : 0;
}

bool packet_start(packet *p, card_kind card, uint32_t n_tx, uint32_t n_rx)
{
    p->card = card;
    p->n_tx = n_tx;
    p->n_rx = n_rx;
    p->centre_tone = 0;
    p->first_tone_is_junk = false;
    for (uint32_t tx = 0; tx < MAX_CHAINS; tx++) {
        p->stream_number[tx] = (uint8_t)tx;
    }
    p->sender[0] = '\0';
    p->clock_wraps = true;
    p->time_ns = 0;
    p->carrier_hz = p->rssi_dbm = NAN;
    p->spacing_hz = WIFI_SPACING_HZ;
    return n_tx >= 1 && n_tx <= MAX_CHAINS && n_rx >= 1 && n_rx <= MAX_CHAINS;
}

void packet_set_sender(packet *p, const uint8_t address[MAC_BYTES])
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < MAC_BYTES; i++) {
        p->sender[3 * i] = digits[address[i] >> 4];
        p->sender[3 * i + 1] = digits[address[i] & 15];
        p->sender[3 * i + 2] = i + 1 < MAC_BYTES ? ':' : '\0';
    }
}

void packet_sender_of_frame(packet *p, const uint8_t *frame, size_t size)
{
    /* The first byte of the two control frames that name only their receiver. */
    enum { SENDER_AT = 10, CLEAR_TO_SEND = 0xC4, ACKNOWLEDGEMENT = 0xD4 };
    if (size >= SENDER_AT + MAC_BYTES && frame[0] != CLEAR_TO_SEND && frame[0] != ACKNOWLEDGEMENT) {
        packet_set_sender(p, frame + SENDER_AT);
    }
}

/* The 5300 reports every second or fourth subcarrier, as 802.11n groups them. */
static bool in_group_of_30(uint32_t width_mhz, int32_t tone)
{
    if (width_mhz == 40) {
        return abs(tone) % 4 == 2;
    }
    return tone == -1 || tone == 28 || (abs(tone) % 2 == 1) == (tone > 0);
}

bool packet_set_tones(packet *p, tone_plan plan)
{
    const plan_row *row = row_of(plan);
    const bool grouped = p->card == CARD_INTEL_5300;
    if (!row || (grouped && (plan.phy != PHY_HT || plan.width_mhz > 40))) {
        return false;
    }
    p->plan = plan;
    p->spacing_hz = plan.phy == PHY_HE ? HE_SPACING_HZ : WIFI_SPACING_HZ;
    p->n_tones = 0;
    const int32_t edge = row->half_centre + row->outer;
    for (int32_t tone = -edge; tone <= edge; tone++) {
        if (row_fills(row, tone) && (!grouped || in_group_of_30(plan.width_mhz, tone))) {
            p->tones[p->n_tones++] = (int16_t)tone;
        }
    }
    return true;
}

void packet_set_bins(packet *p, uint32_t n_bins)
{
    p->n_tones = n_bins;
    for (uint32_t k = 0; k < n_bins; k++) {
        p->tones[k] = (int16_t)((int32_t)k - (int32_t)n_bins / 2);
    }
}

double wifi_channel_hz(uint32_t channel)
{
    const double base_mhz = channel < 14 ? 2407 : channel == 14 ? 2414 : 5000;
    return channel ? 1e6 * (base_mhz + 5.0 * channel) : NAN;
}
