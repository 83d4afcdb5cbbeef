/* The transmitted signal, as the configuration describes it to sources. */
#ifndef FADESCOPE_SIGNAL_H
#define FADESCOPE_SIGNAL_H

#include <fadescope/coding.h>
#include <fadescope/frame.h>

typedef enum {
    FADE_WAVEFORM_LTE = 0,
    FADE_WAVEFORM_OFDM = 1,
    FADE_WAVEFORM_DSSS = 2,
    FADE_WAVEFORM_CSI = 3,
    FADE_WAVEFORM_BLIND = 4,
    FADE_WAVEFORM_WIFI = 5,
    FADE_WAVEFORM_NR = 6,
    FADE_WAVEFORM_SOUNDING = 7,
} fade_waveform_type;

typedef struct {
    uint32_t struct_size;
    fade_waveform_type type;
    fade_modulation modulation;
    const fade_payload_spec *payload; /* NULL: the data is random */

    /* lte: FADE_ABSENT (-1) where the receiver is left to find it. */
    int32_t cell_id, prb, ports;

    /* ofdm and dsss: one frame. Symbol s is sent as
     *   sum_k grid[s][k] exp(j 2 pi (bins[k] + bin_offset) n / fft_size) / sqrt(fft_size)
     * for n from -prefixes[s] to fft_size - 1. For dsss a symbol is a code period, prefixes are 0,
     * and the pilots are the spectrum of the code. */
    uint32_t n_tx, n_symbols, n_subcarriers, fft_size;
    const int32_t *bins;      /* [subcarrier], signed */
    double bin_offset;        /* 0.5 for the LTE uplink */
    const uint32_t *prefixes; /* [symbol], in samples */
    const fade_cf *pilots;    /* [tx][symbol][subcarrier] */
    const uint8_t *elements;  /* [symbol][subcarrier] of fade_element */
    fade_spreading spreading;
    const fade_cf *code_spectrum; /* [subcarrier] */
    size_t n_data;                /* data symbols of one layer in a frame */
    double rate_hz;               /* that a built-in pattern was designed for, or NaN */
    uint32_t n_pilot_frames;      /* `pilots` goes on for this many frames; 0 means 1 */
    bool is_periodic;             /* every symbol is the same, so each is the prefix of the next */
} fade_signal;

/* TS 36.211 7.1: `modulation` bits, one to a byte, give each unit-power symbol. */
FADE_EXPORT void fade_qam_map(fade_modulation modulation, const uint8_t *bits, fade_cf *symbols,
                              size_t n_symbols);
/* The constellation point nearest to `value`. */
FADE_EXPORT fade_cf fade_qam_nearest(fade_modulation modulation, fade_cf value);

#endif
