/* Takes out of a packet the faults that its card is known to have. Those that only several packets
 * show are left to the host. docs/channel-state.md has the table. */
#include "packet.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

typedef enum {
    SHIFTS_REMOVED,  /* the card has taken the streams' cyclic shifts out */
    SHIFTS_PRESENT,  /* it has not */
    SHIFTS_MEASURED, /* no log has shown which, so each packet decides */
} shift_handling;

typedef struct {
    bool junk_pilots, conjugated, rotated;
    shift_handling shifts;
    uint32_t flags;
} card_traits;

static const card_traits cards[] = {
    [CARD_INTEL_5300] = {.rotated = true, .flags = FADE_STATE_QUARTER_TURNS},
    [CARD_INTEL_AX] = {.junk_pilots = true,
                       .conjugated = true,
                       .rotated = true,
                       .shifts = SHIFTS_MEASURED,
                       .flags = FADE_STATE_HALF_TURNS},
    [CARD_ATHEROS] = {.rotated = true},
    /* Pilots are junk in a frame with several streams, even when only one of them is logged. */
    [CARD_BROADCOM_INTEGER] = {.junk_pilots = true, .rotated = true, .shifts = SHIFTS_PRESENT},
    [CARD_BROADCOM_FLOAT] = {.junk_pilots = true, .rotated = true, .shifts = SHIFTS_PRESENT},
    [CARD_ESP32] = {.rotated = true},
    [CARD_SDR] = {.shifts = SHIFTS_MEASURED},
};

/* Of each space-time stream: IEEE 802.11-2020, table 19-10. */
static const double cyclic_shifts_s[MAX_CHAINS] = {0, -400e-9, -200e-9, -600e-9};

uint32_t packet_flags(const packet *p)
{
    return FADE_STATE_INCOHERENT | FADE_STATE_UNEVEN | FADE_STATE_WIFI | cards[p->card].flags;
}

/* Keeps the subcarriers that hold the channel, and turns them back. */
static void keep_usable(packet *p)
{
    static const fade_cf back[] = {1, -I, -1};
    const card_traits *card = &cards[p->card];
    uint16_t kept[MAX_TONES];
    uint8_t turns[MAX_TONES];
    uint32_t count = 0;
    for (uint32_t k = 0; k < p->n_tones; k++) {
        const int32_t tone = p->tones[k] - p->centre_tone;
        if (plan_fills(p->plan, tone) && !(card->junk_pilots && plan_has_pilot(p->plan, tone)) &&
            !(p->first_tone_is_junk && tone == 1)) {
            turns[count] = (uint8_t)(card->rotated ? plan_quarter_turns(p->plan, tone) : 0);
            p->tones[count] = (int16_t)tone;
            kept[count++] = (uint16_t)k;
        }
    }
    for (size_t link = 0; link < p->n_tx * p->n_rx; link++) {
        for (size_t k = 0; k < count; k++) {
            const fade_cf value = p->values[link * p->n_tones + kept[k]];
            p->values[link * count + k] =
                (card->conjugated ? conjf(value) : value) * back[turns[k]];
        }
    }
    p->n_tones = count;
    p->carrier_hz += p->centre_tone * p->spacing_hz;
    p->centre_tone = 0;
}

/* Its phase is that from one subcarrier to the next, at the stream's mean delay. */
static fade_cf slope_of(packet *p, size_t tx)
{
    fade_cf sum = 0;
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const fade_cf *h = packet_link(p, tx, rx);
        for (size_t k = 1; k < p->n_tones; k++) {
            sum += p->tones[k] == p->tones[k - 1] + 1 ? h[k] * conjf(h[k - 1]) : 0;
        }
    }
    return sum;
}

static void remove_cyclic_shifts(packet *p)
{
    const shift_handling shifts = cards[p->card].shifts;
    for (size_t tx = 1; tx < p->n_tx && shifts != SHIFTS_REMOVED; tx++) {
        const double shift_s =
            cyclic_shifts_s[p->stream_number[tx]] - cyclic_shifts_s[p->stream_number[0]];
        if (shifts == SHIFTS_MEASURED) {
            const double lag_s =
                -cargf(slope_of(p, tx) * conjf(slope_of(p, 0))) / (2 * FADE_PI * p->spacing_hz);
            if (fabs(lag_s) < fabs(lag_s - shift_s)) {
                continue;
            }
        }
        fade_cf ramp[MAX_TONES];
        const double step_turns = p->spacing_hz * shift_s;
        fade_ramp(ramp, (size_t)(p->tones[p->n_tones - 1] - p->tones[0]) + 1,
                  p->tones[0] * step_turns, step_turns);
        for (size_t rx = 0; rx < p->n_rx; rx++) {
            fade_cf *h = packet_link(p, tx, rx);
            for (size_t k = 0; k < p->n_tones; k++) {
                h[k] *= ramp[p->tones[k] - p->tones[0]];
            }
        }
    }
}

/* The card's gain control gives each packet a scale of its own. The power at an antenna, from all
 * streams, becomes the RSSI in mW, or 1 where the log has none. */
static bool set_level(packet *p)
{
    const size_t count = (size_t)p->n_tx * p->n_rx * p->n_tones;
    const double power = fade_energy(p->values, count) / (p->n_rx * p->n_tones);
    if (!(power > 0 && isfinite(power))) {
        return false;
    }
    const bool has_rssi = p->rssi_dbm > -120 && p->rssi_dbm < 20;
    const float gain = (float)sqrt((has_rssi ? pow(10, p->rssi_dbm / 10) : 1) / power);
    for (size_t i = 0; i < count; i++) {
        p->values[i] *= gain;
    }
    return true;
}

bool packet_mend(packet *p)
{
    keep_usable(p);
    if (p->n_tones == 0) {
        return false;
    }
    remove_cyclic_shifts(p);
    return set_level(p);
}
