/* Measures where the channel lies in delay. */
#ifndef MAP_DELAY_H
#define MAP_DELAY_H

#include "autocorrelation.h"
#include "geometry.h"
#include "spectrum.h"
#include "widening.h"

/* The delay response of each group of sets, which is most often one set. Groups on different
 * subcarriers can be compared in this form. */
typedef struct {
    fade_cf *bins[FADE_MAX_TX];   /* [rx][group][bin] */
    double *times_s[FADE_MAX_TX]; /* [group], after frame_time_s */
    double frame_time_s;
} map_responses;

/* Interpolates between two subcarriers. */
typedef struct {
    double freq_hz;
    uint32_t below, above;
    fade_cf from_below, from_above;
} map_even_point;

typedef struct {
    const fade_layout *layout;
    const map_observation *seen;
    const map_geometry *geometry;
    /* Its tones lie at minus the delay. Its points are n_even evenly spaced frequencies, and then
     * the subcarriers of the band. */
    map_spectrum spectrum;
    size_t n_even;
    map_even_point *even;
    autocorrelation before, now;
    float *density[FADE_MAX_TX];     /* [set]: scales its pilots to stand for the even points */
    double *noise_gain[FADE_MAX_TX]; /* [group]: a bin's noise over an element's */
    size_t n_groups[FADE_MAX_TX];
    fade_cf *despread, *estimated, *missed, *transformed;
    fade_cf *missed_bins; /* [group][bin], of one link */
    /* The frame's residual around the delay window. What is the same in all groups is for the delay
     * window to explain, and the rest for the Doppler window. */
    map_misfit steady, varying;
} map_delay;

bool map_delay_init(map_delay *delay, const fade_layout *layout, const map_observation *seen,
                    const map_geometry *geometry, fade_arena *arena);
void map_responses_init(map_responses *responses, const map_delay *delay, fade_arena *arena);
void map_delay_reset(map_delay *delay);
/* Fills `responses` and this frame's spectrum. `channel` is the frame's estimate, or NULL.
 * `noise_lin` is [rx], and 0 for a silent antenna. */
void map_delay_measure(map_delay *delay, const fade_cf *channel, const double *noise_lin,
                       const map_windows *windows, map_responses *responses);
/* Fills `now`. */
void map_delay_correlate(map_delay *delay, const double *noise_lin, double guess_s);
void map_delay_commit(map_delay *delay, double keep);

#endif
