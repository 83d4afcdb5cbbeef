/* The unbiased linear MMSE equaliser, on a run of grid elements. */
#ifndef MMSE_EQUALISE_H
#define MMSE_EQUALISE_H

#include <fadescope/vector.h>

typedef struct {
    const fade_cf *channel;  /* [layer][rx][stride] */
    const fade_cf *received; /* [rx][stride] */
    size_t stride, n_layers, n_rx;
    float noise; /* its power, 1e-25 or more */
} mimo_grid;

/* Elements first..first+count-1, where count is a multiple of FADE_MAX_LANES, to symbols and their
 * linear SINRs, both [element][layer]. A layer that is not received gets 0 and an SINR of 1e-12. */
void equalise(const mimo_grid *grid, size_t first, size_t count, fade_cf *symbols, float *sinrs);
/* Adds n values to `total`. */
void add_up(const float *restrict values, size_t n, double *restrict total);

#endif
