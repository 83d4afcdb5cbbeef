/* A tapered periodogram along either axis, averaged over frames, and the edges of what it shows
 * above the noise. Points may lie anywhere. A tone at u is exp(j 2 pi u x). */
#ifndef MAP_SPECTRUM_H
#define MAP_SPECTRUM_H

#include "kernels.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>

/* The taper makes this many neighbouring bins count as one, where noise is concerned. */
#define MAP_BINS_PER_INDEPENDENT 5.3

/* Periodograms, each scaled so that its noise has unit power in every bin. */
typedef struct {
    double *power; /* [bin]: summed */
    double n_averaged;
    double square_weight; /* the sum of the periodograms' squared weights, as old ones fade */
} map_average;

typedef struct {
    size_t n_points, n_bins, fft_size;
    double first, step; /* of the bins */
    double resolution;  /* the resolution: one over the span of the points */
    float *taper;       /* [point] */
    map_gridding gridding;
    float *correction; /* [bin] */
    fade_cf *transformed;
    fade_fft *fft;
    map_average before, frame;
    double *power, *sorted; /* [bin] */
} map_spectrum;

/* The first and last of `x` are its extremes, and `span` is their distance plus one spacing; 0
 * gives one bin. False when out of memory. */
bool map_spectrum_init(map_spectrum *spectrum, const double *x, size_t n, double span,
                       fade_interval range, fade_arena *arena);
void map_spectrum_free(map_spectrum *spectrum);
void map_spectrum_reset(map_spectrum *spectrum);

/* Of `n` values, at the points picks[i] + offset, or without picks at the first n. */
void map_spectrum_transform(map_spectrum *spectrum, const fade_cf *values, size_t n,
                            const uint32_t *picks, ptrdiff_t offset, fade_cf *bins);

/* A frame may be begun again; it joins the average when committed. */
void map_spectrum_begin(map_spectrum *spectrum);
void map_spectrum_add(map_spectrum *spectrum, const fade_cf *bins, double noise_lin);
/* The frame's noise over what its periodograms were scaled by, from the median bin, and the factor
 * by which it could read low. False when there are too few bins to tell. */
bool map_spectrum_floor(map_spectrum *spectrum, double *ratio, double *margin);
void map_spectrum_rescale(map_spectrum *spectrum, double ratio);
void map_spectrum_commit(map_spectrum *spectrum, double keep);

/* Fills `power` with the average that includes this frame, and returns the level above which a
 * bin is signal. */
double map_spectrum_mix(map_spectrum *spectrum);
/* The lowest and highest tone in `power`. NaN if there is none, or too few resolution bins to tell.
 */
fade_interval map_spectrum_edges(const map_spectrum *spectrum, double threshold);

#endif
