/* The one observation that every waveform produces. See docs/directions.md. */
#ifndef FADESCOPE_FRAME_H
#define FADESCOPE_FRAME_H

#include <fadescope/base.h>

/* The value is the number of bits in a symbol. */
typedef enum { FADE_QPSK = 2, FADE_16QAM = 4, FADE_64QAM = 6 } fade_modulation;

typedef enum {
    FADE_SPREAD_NONE = 0, /* each data element holds one symbol per layer */
    FADE_SPREAD_DFT = 1,  /* SC-FDMA: a data row holds the unitary DFT of its symbols */
    FADE_SPREAD_CODE = 2, /* DSSS: a data row holds one symbol times `code_spectrum` */
} fade_spreading;

typedef enum {
    FADE_ELEMENT_UNUSED = 0, /* nothing to rely on: sync signals, hidden pilots */
    FADE_ELEMENT_PILOT = 1,  /* at least one antenna sends a pilot, and none sends data */
    FADE_ELEMENT_DATA = 2,
} fade_element;

typedef enum {
    /* Symbol times differ between frames: use each frame's own. */
    FADE_LAYOUT_UNEVEN = 1,
    /* Each symbol came with its own phase and timing. The front end has aligned them, so Doppler
     * and absolute delay mean nothing. */
    FADE_LAYOUT_INCOHERENT = 2,
    /* A through calibration has divided out the radios' filters, so the band's edges are true. */
    FADE_LAYOUT_EQUALISED = 4,
} fade_layout_flag;

/* What stays the same from frame to frame. When it changes, plugins are created anew. */
typedef struct {
    uint32_t struct_size;
    uint32_t flags;
    uint32_t n_tx; /* 0 for an unknown signal, which has no pilots */
    uint32_t n_rx, n_symbols, n_subcarriers;
    const double *freqs_hz; /* [subcarrier], baseband, ascending; may have holes */
    const double *times_s;  /* [symbol], after the frame's time_s */
    /* [tx][symbol][subcarrier], 0 where there is none. Phases may change with each frame; places,
     * magnitudes and the codes between antennas do not. */
    const fade_cf *pilots;
    const uint8_t *elements; /* [symbol][subcarrier] of fade_element */
    double frame_period_s;
    double carrier_hz;             /* NaN when unknown */
    const fade_point *positions_m; /* [rx]; NULL when unknown */
    /* Where paths may lie. It can be wider than the pilots resolve without aliasing; then prefer
     * the delays nearest 0..prefix_s. */
    double delay_min_s, delay_max_s;
    double prefix_s;        /* the longest delay that the signal was designed for */
    double sample_period_s; /* of the transmitter: one tap or chip */
    fade_modulation modulation;
    fade_spreading spreading;
    const fade_cf *code_spectrum; /* [subcarrier], for FADE_SPREAD_CODE */
    size_t n_data;                /* data symbols of one layer in a frame */
} fade_layout;

/* Values keep the input's scale, which may be anything from 1e-9 to 1e9. All are finite. */
typedef struct {
    uint32_t struct_size;
    uint64_t index;          /* counts up; jumps where frames were skipped */
    double time_s;           /* phase and timing are continuous until the next reset */
    const double *times_s;   /* [symbol], after time_s */
    const fade_cf *received; /* [rx][symbol][subcarrier], 64-byte aligned */
    const fade_cf *pilots;   /* [tx][symbol][subcarrier] */
} fade_frame;

#endif
