/* Delay statistics over many frames. Power is gathered into narrow delay bins, so that the
 * threshold applies to the mean profile and a stray path in one frame counts for nothing. */
#ifndef CORE_METRICS_DELAYS_H
#define CORE_METRICS_DELAYS_H

#include "correlation.h"

/* A path later than the cyclic prefix has part of each symbol outside the FFT window. */
typedef struct {
    double prefix_s;
    double body_s; /* of a symbol; 0 for a waveform that loses nothing */
} prefix_loss;

/* The factor that restores the power of a path at this delay. */
double prefix_gain(prefix_loss loss, double delay_s);

/* Power near the threshold falls on either side of it by chance. */
#define THRESHOLD_MARGIN_DB 1.5

/* Power at one delay in one frame: overall, for each transmitter, then for each receiver. */
typedef struct {
    uint32_t count;
    bool resolved;      /* it shows paths at different delays */
    bool crowded;       /* several of them in a row are barely apart */
    bool pair;          /* it shows just two */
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
    uint64_t n_frames, n_resolved, n_crowded, n_pairs;
    double noise_floor;
    bool *kept;
    double jitter_s2; /* of the last figures: the variance in the delay of a lone path */
    correlation_terms terms;
} delay_histogram;

/* The occupied width, which sets the resolution in delay. */
double layout_bandwidth_hz(const fade_layout *layout);
delay_axis delay_axis_for_paths(const fade_layout *layout);
void delay_histogram_init(delay_histogram *h, const delay_axis *axis, fade_arena *arena);
void delay_histogram_clear(delay_histogram *h);
void delay_histogram_add(delay_histogram *h, const delay_frame *frame);
/* Fills delay, tx, rx and the measured bandwidths. Returns the mean power that it kept. */
double delay_histogram_figures(delay_histogram *h, double threshold_db, channel_figures *out);
/* The least and the most RMS spread, as the threshold moves either way. Call it before the figures.
 */
fade_interval delay_histogram_range(delay_histogram *h, double threshold_db);
/* After the figures: whether a bin that they kept lies within `reach_s` of this delay. */
bool delay_histogram_covers(const delay_histogram *h, double delay_s, double reach_s);
/* The statistics of paths that are known exactly. */
delay_stats delay_stats_of(const fade_path *paths, uint32_t n_paths, double threshold_db);

#endif
