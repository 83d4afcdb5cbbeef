/* Delay statistics over many frames. Power is gathered into narrow delay bins, so that the
 * threshold applies to the mean profile and a stray path in one frame counts for nothing. */
#ifndef CORE_METRICS_DELAYS_H
#define CORE_METRICS_DELAYS_H

#include "report.h"

/* Power at one delay in one frame: overall, for each transmitter, then for each receiver. */
typedef struct {
    uint32_t count;
    bool resolved;      /* it shows paths at different delays */
    double noise_floor; /* what noise alone puts in one entry of a profile */
    double *delays_s;   /* [count] */
    float *powers;      /* [count][1 + n_tx + n_rx]; NaN where unknown */
} delay_frame;

typedef struct {
    double first_s, step_s;
    uint32_t n_bins, n_tx, n_rx;
    double bandwidth_hz;
    bool is_profile; /* the entries sample a Hann-windowed profile, and are not paths */
} delay_axis;

typedef struct {
    double power, first, second; /* moments, about the bin's centre */
} delay_bin;

typedef struct {
    delay_axis axis;
    delay_bin *bins; /* [1 + n_tx + n_rx][n_bins] */
    uint32_t low, high;
    uint64_t n_frames, n_resolved;
    double noise_floor;
    bool *kept;
    fade_cf *rotors;
} delay_histogram;

delay_axis delay_axis_for_paths(const fade_layout *layout);
void delay_histogram_init(delay_histogram *h, const delay_axis *axis, fade_arena *arena);
void delay_histogram_clear(delay_histogram *h);
void delay_histogram_add(delay_histogram *h, const delay_frame *frame);
/* Fills delay, tx, rx and the measured bandwidths. Returns the mean power that it kept. */
double delay_histogram_figures(delay_histogram *h, double threshold_db, channel_figures *out);
/* The statistics of paths that are known exactly. */
delay_stats delay_stats_of(const fade_path *paths, uint32_t n_paths, double threshold_db);

#endif
