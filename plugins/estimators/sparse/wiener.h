/* The channel on the whole grid, by LMMSE over the last pilot symbols with a learnt prior.
 *
 * The covariance is taken as a product of one along time and one along frequency. Each subcarrier's
 * pilots give the gains of a few modes in time. That puts staggered combs on one footing, and each
 * mode is then filtered along frequency at its own SNR. */
#ifndef SPARSE_WIENER_H
#define SPARSE_WIENER_H

#include "modes.h"
#include "snapshots.h"
#include "tiles.h"

typedef struct {
    uint32_t **places; /* [pattern][pilot]: its point in the comb; NULL for a pattern not used */
    time_modes modes;
    float (*weights)[MODE_TIMES]; /* [pattern][mode] */
    double mode_noise[MAX_MODES]; /* for unit noise in a pilot */
    float *by_symbol;             /* [symbol][mode] */
    double *symbol_times_s;       /* that those are for */
} wiener_port;

typedef struct {
    const snapshots *snapshots;
    bool usable;
    pilot_comb combs[FADE_MAX_TX];
    wiener_port ports[FADE_MAX_TX];
    tiles tiles;
    double powers[FADE_MAX_TX], noise, doppler_hz;
    delay_prior prior;  /* that the tiles are to be designed for, with this SNR; */
    double pending_snr; /* 0 once they are */
    fade_cf *row, *gains, *filtered;
} wiener;

void wiener_open(wiener *w, const snapshots *l, fade_arena *arena);
/* `powers` is [tx]. `doppler_hz` is the edge of the Doppler band, or NaN when that is unknown. */
void wiener_tune(wiener *w, const double *powers, double noise, double doppler_hz);
/* After tuning. The work, which is the dear part, waits until a channel is written. */
void wiener_design(wiener *w, const delay_prior *prior);
void wiener_write(wiener *w, const double *symbol_times_s, fade_cf *channel);

#endif
