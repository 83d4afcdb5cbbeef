/* What one block's pilots say of its channel, phase and frequency. Rows are FADE_NR_SUBCARRIERS
 * long, and the channel's paths lie within about a prefix of delay 0. */
#ifndef CORE_WAVEFORMS_NR_BLOCK_FIT_H
#define CORE_WAVEFORMS_NR_BLOCK_FIT_H

#include <fadescope/nr.h>

/* Half-widths of the triangular filter over subcarriers. A path half a prefix away loses 2 dB
 * under the wide one, and one a whole prefix away 0.4 dB under the narrow one. */
enum { WIDE_FILTER = 8, NARROW_FILTER = 2 };

typedef struct {
    uint32_t n_rx;
    const fade_cf *received; /* [rx][symbol][subcarrier] */
    const fade_cf *pilots;   /* [symbol][subcarrier], 0 where unknown */
    uint32_t first_symbol, end_symbol;
    uint32_t filter;

    /* Results. */
    double step_turns; /* the phase from each symbol to the next */
    double energy;     /* of the filtered pilots; greatest for the right ones */
    fade_cf *channel;  /* [rx][subcarrier], at symbol 0 */
} block_fit;

typedef struct {
    double subcarriers, standard_error;
} frequency_error;

/* Fills the results. */
void block_fit_run(block_fit *fit);
/* From the leakage between subcarriers, so the symbols' own phases do not matter. The transforms
 * began `backoff` of a body early. */
frequency_error block_fit_frequency(const block_fit *fit, double backoff);
/* What the PSS must be multiplied by to match a fit of the other symbols: 1, or 1 / sqrt(2) where
 * it is sent 3 dB stronger. 0 if neither does, as when another cell sends the same PSS. */
float block_fit_primary_gain(const block_fit *fit);

#endif
