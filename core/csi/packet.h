/* One Wi-Fi packet's channel state, from the card's own packing to a mended snapshot. */
#ifndef CSI_PACKET_H
#define CSI_PACKET_H

#include <fadescope/channel_state.h>

enum {
    MAX_CHAINS = 4,   /* streams, and antennas: no card that logs has more */
    MAX_TONES = 2048, /* 802.11ax at 160 MHz */
    MAC_BYTES = 6,
};

#define WIFI_SPACING_HZ 312500.0
#define HE_SPACING_HZ 78125.0

typedef enum {
    CARD_INTEL_5300,
    CARD_INTEL_AX,
    CARD_ATHEROS,
    CARD_BROADCOM_INTEGER, /* 4339 and 43455c0 */
    CARD_BROADCOM_FLOAT,   /* 4358 and 4366c0 */
    CARD_ESP32,
    CARD_SDR,
} card_kind;

typedef enum { PHY_LEGACY, PHY_HT, PHY_HE } phy_kind; /* PHY_HT stands for 802.11ac too */

/* Which subcarriers a frame fills. */
typedef struct {
    phy_kind phy;
    uint32_t width_mhz;
} tone_plan;

typedef struct {
    card_kind card;
    tone_plan plan;
    uint32_t n_tx, n_rx, n_tones;
    int32_t centre_tone;               /* of the frame, where the capture is wider */
    bool first_tone_is_junk;           /* subcarrier +1 */
    uint8_t stream_number[MAX_CHAINS]; /* in the frame, of each tx */
    char sender[FADE_SENDER_SIZE];
    uint64_t clock_us;
    bool clock_wraps; /* after 32 bits */
    int64_t time_ns;
    double carrier_hz, spacing_hz, rssi_dbm;
    int16_t tones[MAX_TONES]; /* ascending */
    double freqs_hz[MAX_TONES];
    fade_cf values[MAX_CHAINS * MAX_CHAINS * MAX_TONES]; /* [tx][rx][tone] */
} packet;

static inline fade_cf *packet_link(packet *p, size_t tx, size_t rx)
{
    return p->values + (tx * p->n_rx + rx) * p->n_tones;
}

/* Starts a packet of which nothing else is known yet. False for an impossible number of chains. */
bool packet_start(packet *p, card_kind card, uint32_t n_tx, uint32_t n_rx);
void packet_set_sender(packet *p, const uint8_t address[MAC_BYTES]);
/* From an 802.11 frame, if it names one. */
void packet_sender_of_frame(packet *p, const uint8_t *frame, size_t size);
/* Gives it the plan's subcarriers, or the Intel 5300's 30. False if there is no such plan. */
bool packet_set_tones(packet *p, tone_plan plan);
/* Gives it every bin of a transform. */
void packet_set_bins(packet *p, uint32_t n_bins);
/* The centre of a channel. Numbers up to 14 are at 2.4 GHz. */
double wifi_channel_hz(uint32_t channel);

bool plan_fills(tone_plan plan, int32_t tone);
bool plan_has_pilot(tone_plan plan, int32_t tone);
/* The quarter turns that the standard gives a subcarrier. */
uint32_t plan_quarter_turns(tone_plan plan, int32_t tone);

/* The cards' own packings, which PicoScenes keeps. False if `size` does not fit the packet. */
bool unpack_intel_5300(packet *p, const uint8_t *bytes, size_t size, uint8_t permutation);
bool unpack_atheros(packet *p, const uint8_t *bytes, size_t size);
bool unpack_intel_ax(packet *p, const uint8_t *bytes, size_t size);
/* Takes the time and level from the header that the AX200's firmware writes. */
enum { INTEL_AX_HEADER_BYTES = 272 };
void read_intel_ax_header(packet *p, const uint8_t header[INTEL_AX_HEADER_BYTES]);

/* Sets the plan and centre of the frame in a Broadcom capture, and drops streams that it lacks.
 * False if no band holds a channel, as after a frame of 802.11b. */
bool find_frame(packet *p, uint32_t primary);
/* Mends what one packet shows by itself. False if nothing is left. */
bool packet_mend(packet *p);
/* The faults that remain, as fade_channel_state_flag. */
uint32_t packet_flags(const packet *p);

#endif
