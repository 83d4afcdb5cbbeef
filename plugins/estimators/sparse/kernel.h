/* The Wiener filter that takes one gain from a few looks to a stretch of symbols. */
#ifndef SPARSE_KERNEL_H
#define SPARSE_KERNEL_H

#include "doppler.h"
#include "looks.h"

/* A filter also predicts each of its last looks from the earlier ones. Scaled to unit variance,
 * those errors show when the channel has stopped behaving as the filter expects. */
enum { KERNEL_CHECKS = 4 };

typedef struct {
    size_t n_looks; /* at most WINDOW_LOOKS */
    size_t n_rx, rx_stride;
    const double *look_times_s;
    const float *noise;
    const fade_cf *values; /* [rx][look] */
    size_t n_symbols;
    const double *symbol_times_s;
} kernel_input;

/* `weights` is [symbol, then check][WINDOW_LOOKS]. */
void kernel_wiener(const kernel_input *in, double power, const motion *m, fade_cf *weights);
/* Straight lines between looks, held beyond them. Its checks give zero. */
void kernel_linear(const kernel_input *in, fade_cf *weights);

#endif
