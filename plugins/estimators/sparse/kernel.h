/* The Wiener filter that takes one gain from a few snapshots to a segment of symbols. */
#ifndef SPARSE_KERNEL_H
#define SPARSE_KERNEL_H

#include "doppler.h"
#include "snapshots.h"

/* A filter also predicts each of its last snapshots from the earlier ones. Scaled to unit variance,
 * those errors show when the channel has stopped behaving as the filter expects. */
enum { KERNEL_CHECKS = 4 };

typedef struct {
    size_t n_snapshots; /* at most WINDOW_SNAPSHOTS */
    size_t n_rx, rx_stride;
    const double *snapshot_times_s;
    const float *noise;
    const fade_cf *values; /* [rx][snapshot] */
    size_t n_symbols;
    const double *symbol_times_s;
} kernel_input;

/* `weights` is [symbol, then check][WINDOW_SNAPSHOTS]. */
void kernel_wiener(const kernel_input *in, double power, const doppler_moments *m,
                   fade_cf *weights);
/* Straight lines between snapshots, held beyond them. Its checks give zero. */
void kernel_linear(const kernel_input *in, fade_cf *weights);

#endif
