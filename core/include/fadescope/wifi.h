/* IEEE 802.11a/g/n in 20 MHz (802.11-2020, clauses 17 and 19), for transmitters and receivers
 * alike. Lengths and prefixes are in samples at FADE_WIFI_RATE_HZ; bits are one to a byte. */
#ifndef FADESCOPE_WIFI_H
#define FADESCOPE_WIFI_H

#include <fadescope/dsp.h>

#define FADE_WIFI_RATE_HZ 20e6
#define FADE_WIFI_FFT_SIZE 64
#define FADE_WIFI_EDGE 28        /* the outermost subcarrier of HT */
#define FADE_WIFI_LEGACY_EDGE 26 /* and of the legacy fields */
#define FADE_WIFI_WIDTH 57       /* a grid's row: subcarriers -28 to 28, with DC */
#define FADE_WIFI_MAX_CHAINS 4
#define FADE_WIFI_ADDRESS_SIZE 6
#define FADE_WIFI_MIN_DATA_FRAME 28 /* bytes: the header and the FCS */
#define FADE_WIFI_SERVICE_BITS 16
#define FADE_WIFI_TAIL_BITS 6

/* Sending. */

typedef struct {
    uint32_t struct_size;
    bool ht;          /* mixed format; otherwise legacy */
    bool short_guard; /* HT only */
    bool aggregate;   /* HT only: says that `frame` is an A-MPDU */
    uint32_t rate;    /* HT: MCS 0 to 15. Legacy: 0 to 7, for 6, 9, 12, 18, 24, 36, 48, 54 Mbit/s */
    uint32_t n_chains; /* transmit antennas, with the standard's cyclic shifts; 2 for MCS 8 to 15 */
    uint32_t scrambler;   /* its first seven bits, 1 to 127 */
    const uint8_t *frame; /* with its FCS */
    size_t n_bytes;
} fade_wifi_packet;

/* A packet as OFDM symbols. Symbol s of a chain is sent as
 *   sum_k values[chain][s][k] exp(j 2 pi (k - 28) n / 64) / 8
 * for n from -prefixes[s] to 63. The chains' powers add up to 1 in each sample. */
typedef struct {
    uint32_t n_chains, n_symbols;
    size_t n_samples;
    const uint32_t *prefixes; /* [symbol]; L-STF is one symbol with a prefix of 96 */
    const fade_cf *values;    /* [chain][symbol][FADE_WIFI_WIDTH] */
} fade_wifi_grid;

/* Writes a broadcast data frame from `address`, with a random body and its FCS. `n_bytes` is at
 * least FADE_WIFI_MIN_DATA_FRAME. */
FADE_EXPORT void fade_wifi_data_frame(const uint8_t *address, fade_rng *rng, uint8_t *frame,
                                      size_t n_bytes);
/* Puts the FCS of the bytes before them into the last four. */
FADE_EXPORT void fade_wifi_seal(uint8_t *frame, size_t n_bytes);
/* The grid's arrays are allocated in `arena`. */
FADE_EXPORT fade_status fade_wifi_encode(const fade_wifi_packet *packet, fade_arena *arena,
                                         fade_wifi_grid *grid, fade_error *err);
/* Writes oversampling * n_samples values of one chain. Allocates. */
FADE_EXPORT fade_status fade_wifi_modulate(const fade_wifi_grid *grid, uint32_t chain,
                                           uint32_t oversampling, fade_cf *out, fade_error *err);

/* The standard's tables. */

typedef struct {
    uint32_t n_streams;
    uint32_t subcarrier_bits;       /* 1, 2, 4 or 6 */
    uint32_t coded_bits, data_bits; /* in a symbol of one stream */
    uint32_t columns;               /* of the interleaver */
    uint32_t signal_bits;           /* L-SIG's rate field, its first bit lowest */
    const char *kept;               /* the puncturing pattern: '1' for a coded bit that is sent */
} fade_wifi_mode;

/* For a legacy rate of 0 to 7, or an MCS of 0 to 31. */
FADE_EXPORT fade_wifi_mode fade_wifi_mode_of(bool ht, uint32_t rate);
/* The data symbols that a frame takes. */
FADE_EXPORT size_t fade_wifi_data_symbols(const fade_wifi_mode *mode, size_t n_bytes);
/* Where the interleaver of the first stream puts a symbol's coded bit. */
FADE_EXPORT uint32_t fade_wifi_interleave(const fade_wifi_mode *mode, uint32_t bit);
/* The two coded bits, the first lowest, of a register whose newest bit is its lowest. */
FADE_EXPORT uint32_t fade_wifi_code(uint32_t shift_register);
/* The scrambler's sequence, from its first seven bits, the first lowest. */
FADE_EXPORT void fade_wifi_scrambler(uint32_t first_bits, uint8_t *bits, size_t n_bits);
/* The pilots' polarity starts like this at L-SIG; a 1 inverts them. */
#define FADE_WIFI_POLARITY_START 0x70
#define FADE_WIFI_SCRAMBLER_PERIOD 127
/* HT-LTF on a subcarrier, 1, -1 or 0. Within 26 it is also L-LTF. */
FADE_EXPORT float fade_wifi_long_training(int32_t subcarrier);
/* The sign with which a stream sends its nth HT-LTF: the matrix P. */
FADE_EXPORT float fade_wifi_training_sign(uint32_t stream, uint32_t nth);
/* How early a chain sends the legacy fields, and a stream the HT fields. */
FADE_EXPORT double fade_wifi_legacy_shift_s(uint32_t chain, uint32_t n_chains);
FADE_EXPORT double fade_wifi_ht_shift_s(uint32_t stream);
/* The CRC of HT-SIG and of an A-MPDU's delimiters, its first bit lowest. */
FADE_EXPORT uint32_t fade_wifi_crc8(uint64_t bits, uint32_t n_bits);
FADE_EXPORT uint32_t fade_wifi_fcs(const uint8_t *bytes, size_t n_bytes);

#endif
