/* The form of one sender's snapshots, [tx][rx][subcarrier]. */
#ifndef CORE_WAVEFORMS_CSI_BAND_H
#define CORE_WAVEFORMS_CSI_BAND_H

#include <fadescope/base.h>

typedef struct {
    size_t n_tx, n_rx, width;
    const double *freqs_hz;
    double spacing_hz; /* the median; 0 with one subcarrier */
} band;

static inline size_t band_links(const band *b)
{
    return b->n_tx * b->n_rx;
}

static inline double band_span_hz(const band *b)
{
    return b->freqs_hz[b->width - 1] - b->freqs_hz[0];
}

#endif
