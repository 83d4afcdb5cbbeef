/* What the receiver learns of one packet. Positions are at 20 MS/s. A row holds a symbol's 64
 * subcarriers in the order of the FFT. */
#ifndef CORE_WAVEFORMS_WIFI_PACKET_H
#define CORE_WAVEFORMS_WIFI_PACKET_H

#include <fadescope/wifi.h>

enum {
    WIFI_ROW = FADE_WIFI_FFT_SIZE,
    WIFI_GUARD = 16,
    WIFI_SYMBOL = WIFI_ROW + WIFI_GUARD,
    WIFI_PROFILE_BINS = 4 * WIFI_ROW,
    /* Where the fields' FFT windows start, after that of L-LTF's first period. */
    WIFI_AT_START = -192,
    WIFI_AT_SIGNAL = 2 * WIFI_ROW + WIFI_GUARD,
    WIFI_AT_LEGACY_DATA = WIFI_AT_SIGNAL + WIFI_SYMBOL,
    WIFI_AT_HT_TRAINING = WIFI_AT_SIGNAL + 4 * WIFI_SYMBOL,
};

#define WIFI_SPACING_HZ (FADE_WIFI_RATE_HZ / FADE_WIFI_FFT_SIZE)
#define WIFI_PROFILE_STEP_S (1 / (WIFI_SPACING_HZ * WIFI_PROFILE_BINS))

static inline int32_t wifi_subcarrier(size_t bin)
{
    return (int32_t)bin - (bin >= WIFI_ROW / 2 ? WIFI_ROW : 0);
}

static inline size_t wifi_bin(int32_t subcarrier)
{
    return (size_t)(subcarrier + WIFI_ROW) % WIFI_ROW;
}

typedef enum { WIFI_UNREAD, WIFI_LEGACY, WIFI_HT, WIFI_VHT, WIFI_HE } wifi_format;
typedef enum { WIFI_FCS_UNKNOWN, WIFI_FCS_BAD, WIFI_FCS_GOOD } wifi_fcs;

/* L-SIG and HT-SIG. */
typedef struct {
    wifi_format format;
    bool has_rate; /* and length */
    bool short_guard, aggregate, wide, ldpc;
    uint32_t rate; /* as fade_wifi_mode_of takes it, but an MCS may be up to 127 */
    uint32_t n_bytes;
    uint32_t n_space_time_streams; /* 0 when the packet does not say */
    bool decodable;
    int64_t duration; /* in samples, from the start of L-STF */
} wifi_header;

typedef struct {
    uint32_t n_rx;
    int64_t window;       /* where the FFT of L-LTF's first period starts */
    int64_t short_window; /* the same, placed for a short guard */
    double arrival;       /* of L-STF's start on the strongest path */
    double cfo_turns;     /* in each sample */
    double cfo_std_hz;
    float gain;       /* all rows have been multiplied by it, to about unit power */
    fade_cf *dc;      /* [rx] */
    fade_cf *ltf;     /* [rx][period][row], as received */
    fade_cf *channel; /* [rx][row], from L-LTF */
    float *noise;     /* [rx], of one subcarrier in one symbol */
    double snr_lin;   /* of one subcarrier, over all antennas' mean */
    float
        profile[WIFI_PROFILE_BINS]; /* the channel's power by delay after `window`; its sum is 1 */
    double peak_s;                  /* its strongest delay */

    wifi_header header;
    /* [rx][FADE_WIFI_MAX_CHAINS][row]: each stream's channel from the HT-LTFs, with its shift. */
    fade_cf *ht_channel;
    wifi_fcs fcs;
    bool has_address;
    uint8_t address[FADE_WIFI_ADDRESS_SIZE];
} wifi_packet;

/* The HT-LTFs that sound this many space-time streams. */
static inline uint32_t wifi_ht_ltfs(uint32_t n_streams)
{
    return n_streams == 3 ? 4 : n_streams;
}

#endif
