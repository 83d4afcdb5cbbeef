#include "spectrum.h"

#include <math.h>
#include <string.h>

enum {
    OVERSAMPLING = 2,     /* bins to a resolution bin */
    EDGE_RES_BINS = 8,    /* with fewer, one tone's main lobe fills the range */
    MEDIAN_RES_BINS = 32, /* with fewer, the median bin may well be signal */
};

/* Of the Gaussian that spreads a point, in grid steps squared. On a grid twice as fine as needed,
 * it makes truncation and aliasing equal, at -77 dB. */
#define SPREAD_VARIANCE 0.9
/* The taper is a Gaussian cut at half this many standard deviations: sidelobes below -60 dB. */
#define TAPER_DEVIATIONS 6.6
#define SIDELOBES 3e-6  /* -55 dB, with a margin over them */
#define SIGNIFICANT 5.0 /* standard deviations */

static void place_points(map_spectrum *s, const double *x, double span)
{
    const double middle = (x[0] + x[s->n_points - 1]) / 2, size = (double)s->fft_size;
    const size_t middle_bin = s->n_bins / 2;
    for (size_t i = 0; i < s->n_points; i++) {
        const double offset = x[i] - middle, z = span > 0 ? offset / span * TAPER_DEVIATIONS : 0;
        s->taper[i] = (float)exp(-z * z / 2);
        s->gridding.factors[i] =
            s->taper[i] * fade_turn(-offset * (s->first + s->step * (double)middle_bin));
        const double place = (offset * s->step + 0.5) * size;
        s->gridding.first_tap[i] = (uint32_t)place - (MAP_TAPS / 2 - 1);
        for (size_t tap = 0; tap < MAP_TAPS; tap++) {
            const double distance = (double)(s->gridding.first_tap[i] + tap) - place;
            float *pair = s->gridding.weights + 2 * (i * MAP_TAPS + tap);
            pair[0] = pair[1] = (float)exp(-distance * distance / (2 * SPREAD_VARIANCE));
        }
    }
    for (size_t b = 0; b < s->n_bins; b++) {
        const double angle = 2 * FADE_PI * ((double)b - (double)middle_bin) / size;
        s->correction[b] =
            (float)(exp(angle * angle * SPREAD_VARIANCE / 2) / sqrt(2 * FADE_PI * SPREAD_VARIANCE));
    }
}

bool map_spectrum_init(map_spectrum *s, const double *x, size_t n, double span, fade_interval range,
                       fade_arena *arena)
{
    *s = (map_spectrum){.n_points = n, .n_bins = 1, .first = range.low};
    if (span > 0) {
        s->resolution = 1 / span;
        s->step = s->resolution / OVERSAMPLING;
        s->n_bins += (size_t)lround((range.high - range.low) / s->step);
    }
    s->fft_size = fade_fft_size(map_max(2 * s->n_bins, 4 * MAP_TAPS));
    s->taper = fade_arena_alloc(arena, n, sizeof *s->taper);
    s->gridding.factors = fade_arena_alloc(arena, n, sizeof *s->gridding.factors);
    s->gridding.first_tap = fade_arena_alloc(arena, n, sizeof *s->gridding.first_tap);
    s->gridding.weights = fade_arena_alloc(arena, n * 2 * MAP_TAPS, sizeof *s->gridding.weights);
    s->correction = fade_arena_alloc(arena, s->n_bins, sizeof *s->correction);
    s->gridding.grid = fade_arena_alloc(arena, s->fft_size, sizeof *s->gridding.grid);
    s->transformed = fade_arena_alloc(arena, s->fft_size, sizeof *s->transformed);
    s->before.power = fade_arena_alloc(arena, s->n_bins, sizeof(double));
    s->frame.power = fade_arena_alloc(arena, s->n_bins, sizeof(double));
    s->power = fade_arena_alloc(arena, s->n_bins, sizeof(double));
    s->sorted = fade_arena_alloc(arena, s->n_bins, sizeof(double));
    s->fft = arena->failed ? NULL : fade_fft_create(s->fft_size, FADE_FFT_FORWARD);
    if (s->fft) {
        place_points(s, x, span);
    }
    return s->fft != NULL;
}

void map_spectrum_free(map_spectrum *s)
{
    fade_fft_destroy(s->fft);
}

static void clear(map_average *average, size_t n_bins)
{
    memset(average->power, 0, n_bins * sizeof *average->power);
    average->n_averaged = average->square_weight = 0;
}

void map_spectrum_reset(map_spectrum *s)
{
    clear(&s->before, s->n_bins);
}

void map_spectrum_begin(map_spectrum *s)
{
    clear(&s->frame, s->n_bins);
}

void map_spectrum_transform(map_spectrum *s, const fade_cf *values, size_t n, const uint32_t *picks,
                            ptrdiff_t offset, fade_cf *bins)
{
    memset(s->gridding.grid, 0, s->fft_size * sizeof *s->gridding.grid);
    map_spread(&s->gridding, values, n, picks, offset);
    fade_fft_run(s->fft, s->gridding.grid, s->transformed);
    const size_t middle = s->n_bins / 2;
    for (size_t b = 0; b < middle; b++) {
        bins[b] = s->correction[b] * s->transformed[s->fft_size - middle + b];
    }
    for (size_t b = middle; b < s->n_bins; b++) {
        bins[b] = s->correction[b] * s->transformed[b - middle];
    }
}

void map_spectrum_add(map_spectrum *s, const fade_cf *bins, double noise_lin)
{
    const double scale = 1 / noise_lin;
    for (size_t b = 0; b < s->n_bins; b++) {
        s->frame.power[b] += scale * fade_power(bins[b]);
    }
    s->frame.n_averaged++;
    s->frame.square_weight++;
}

bool map_spectrum_floor(map_spectrum *s, double *ratio, double *margin)
{
    const double n_averaged = s->frame.n_averaged, res_bins = (double)s->n_bins / OVERSAMPLING;
    if (res_bins < MEDIAN_RES_BINS || n_averaged == 0) {
        return false;
    }
    memcpy(s->sorted, s->frame.power, s->n_bins * sizeof *s->sorted);
    *ratio = fade_median(s->sorted, s->n_bins) / n_averaged / fade_gamma_quantile(n_averaged, 0);
    /* The median's scatter, and 5% for the approximate quantile. */
    *margin = 1.05 * exp(SIGNIFICANT / sqrt(n_averaged * res_bins / 2));
    return *ratio > 0;
}

void map_spectrum_rescale(map_spectrum *s, double ratio)
{
    for (size_t b = 0; b < s->n_bins; b++) {
        s->frame.power[b] /= ratio;
    }
}

void map_spectrum_commit(map_spectrum *s, double keep)
{
    for (size_t b = 0; b < s->n_bins; b++) {
        s->before.power[b] = keep * (s->before.power[b] + s->frame.power[b]);
    }
    s->before.n_averaged = keep * (s->before.n_averaged + s->frame.n_averaged);
    s->before.square_weight = keep * keep * (s->before.square_weight + s->frame.square_weight);
}

double map_spectrum_mix(map_spectrum *s)
{
    const double n_averaged = s->before.n_averaged + s->frame.n_averaged;
    if (n_averaged == 0) {
        memset(s->power, 0, s->n_bins * sizeof *s->power);
        return INFINITY;
    }
    double peak = 0;
    for (size_t b = 0; b < s->n_bins; b++) {
        s->power[b] = (s->before.power[b] + s->frame.power[b]) / n_averaged;
        peak = fmax(peak, s->power[b]);
    }
    const double effective =
        n_averaged * n_averaged / (s->before.square_weight + s->frame.square_weight);
    /* The fixed part allows for a floor that is not quite known, and not quite flat. */
    return fade_gamma_quantile(effective, SIGNIFICANT) + 0.3 + SIDELOBES * peak;
}

/* The taper turns a tone into a Gaussian of known width, so the slope of the logarithm on its
 * flank tells how far away the tone is. In bins from the end that `power` starts at; `way` is 1 or
 * -1. */
static double first_tone(const double *power, ptrdiff_t way, ptrdiff_t n_bins, double threshold)
{
    ptrdiff_t b = 0;
    if (power[0] > threshold) {
        /* The flank of a tone outside the range, or of an alias: skip it and what it distorts. */
        while (b + 2 < n_bins && power[way * (b + 1)] < power[way * b]) {
            b++;
        }
        const double clean = 10 * power[way * b];
        for (int i = 0; i < 3 && b + 2 < n_bins && power[way * b] < clean; i++) {
            b++;
        }
    }
    while (b + 1 < n_bins && power[way * b] <= threshold) {
        b++;
    }
    if (b + 1 >= n_bins) {
        return NAN;
    }
    const double deviation = OVERSAMPLING * TAPER_DEVIATIONS / (2 * FADE_PI * sqrt(2));
    const double slope = log(fmax(power[way * (b + 1)] - 1, 0.1) / (power[way * b] - 1));
    return (double)b + fmax(0, 0.5 + deviation * deviation * slope);
}

fade_interval map_spectrum_edges(const map_spectrum *s, double threshold)
{
    if (s->n_bins < EDGE_RES_BINS * OVERSAMPLING) {
        return (fade_interval){NAN, NAN};
    }
    const ptrdiff_t n = (ptrdiff_t)s->n_bins;
    const double low = first_tone(s->power, 1, n, threshold);
    const double high = (double)(n - 1) - first_tone(s->power + n - 1, -1, n, threshold);
    return (fade_interval){s->first + s->step * fmin(low, high),
                           s->first + s->step * fmax(low, high)};
}
