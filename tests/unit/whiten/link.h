/* One layer and a co-channel interferer, in the grid domain. Each frame draws new channels, so that
 * few frames give an error rate. */
#ifndef TESTS_LINK_H
#define TESTS_LINK_H

#include "rig.h"

typedef enum {
    GRID_LTE,    /* 15 kHz, 14 symbols in 1 ms; pilots on every sixth subcarrier of four */
    GRID_TEDS,   /* 2.7 kHz, 2400 symbols/s; pilots on every second subcarrier of every third */
    GRID_UPLINK, /* as LTE, with two whole symbols of pilots and SC-FDMA between */
} grid_kind;

typedef enum { CHANNEL_STILL, CHANNEL_FLAT, CHANNEL_EVA, CHANNEL_ETU, CHANNEL_EVEN } channel_kind;

/* What is left 0 takes the usual value: 2 antennas, QPSK, 72 x 14 or 16 x 34. */
typedef struct {
    grid_kind grid;
    uint32_t n_rx, n_symbols, n_subcarriers;
    fade_modulation modulation;
    channel_kind channel;     /* STILL has unit gain; the others fade with unit mean power */
    double doppler_hz;        /* Jakes maximum */
    double delay_s, shift_hz; /* added to all paths */
    double snr_db;
    double interferer_lin; /* its power */
} link_spec;

typedef struct {
    link_spec spec; /* its channel and levels may be changed between frames */
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    fade_estimate truth; /* the wanted channel, and the noise */
    uint8_t *elements, *bits;
    fade_cf *received, *interferer, *sent, *data;
    fade_rng rng;
} radio_link;

typedef struct {
    double errors, bits;
    double expected_errors;       /* what the LLRs promise */
    double genie_errors;          /* with both true channels; QPSK without spreading only */
    double n_measured;            /* frames that gave both SINRs */
    double before_lin, after_lin; /* their means */
} link_score;

radio_link *link_create(link_spec spec);
void link_destroy(radio_link *l);
const fade_frame *link_send(radio_link *l);
/* Adds the last frame's errors. Fails the test on an LLR that is not finite. */
void link_count(const radio_link *l, const fade_detection *detection, link_score *score);
/* Runs a detector on a new link, so that equal specs give equal frames. */
link_score link_run(link_spec spec, const char *yaml, int n_frames);
/* Fails the test unless the detector is refused with a message that holds `reason`. */
void expect_refusal(const char *yaml, const fade_layout *layout, const char *reason);

#endif
