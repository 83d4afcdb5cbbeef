/* Weighted averaging of least-squares values over time and frequency. See docs/methods/average.md.
 *
 * A comb is one transmit antenna's pilot sets that share their subcarriers, so it is a rectangle:
 * slots in time by places in frequency. Each comb is averaged on its own, and then all of an
 * antenna's combs are interpolated to the grid. */
#ifndef AVERAGE_STATE_H
#define AVERAGE_STATE_H

#include "rows.h"

#include <fadescope/pilots.h>

enum {
    MAX_SIDE = 64, /* weights on one side of a window */
    /* The highest difference reaches this far along a row, and this far back in time. */
    NOISE_REACH = 3,
    NOISE_SLOTS = 2,
};

/* Weights by distance, from -before to after. The centre's is 1. */
typedef struct {
    bool adapts;
    uint32_t before, after;
    float weights[2 * MAX_SIDE + 1]; /* weights[MAX_SIDE] is the centre */
} window;

/* The finite differences that are measured. */
typedef enum { VALUE, FIRST, CENTRAL, SECOND, SIXTH, N_DIFFERENCES } difference;

/* Sums over the terms of one difference. Each term is scaled so that the noise of one received
 * element adds its own power to it. */
typedef struct {
    double energy;
    double scale;      /* the sum of those factors */
    double noise_gain; /* energy from noise of unit power; `count` before any averaging */
    double count;
} difference_sum;

typedef struct {
    uint32_t tx;
    uint32_t n_slots; /* in a frame */
    uint32_t *sets;   /* [slot]: which of the antenna's sets */
    const fade_pilot_set *pattern;
    double spacing_hz; /* between neighbouring places; 0 with one pilot */

    /* A row has `width` places, with zeros in its margins and where a pilot is missing. */
    size_t width;
    uint32_t *places;              /* [pilot] */
    fade_cf *weights;              /* [width], stored twice, like the next */
    fade_cf *roots[N_DIFFERENCES]; /* [width]: root of a term's scale along frequency, or 0 */
    double scales[N_DIFFERENCES], counts[N_DIFFERENCES]; /* their sums over a row */
    row_places grid;                                     /* [subcarrier] */

    size_t offset; /* of its [slot][rx][width] in a stored frame */

    /* The slots around the frame being estimated, with the mean delay taken out. */
    uint32_t n_rows, first_row; /* the frame's own start at first_row */
    fade_cf *rows, *spare;      /* [row][rx][width] */
    bool *exists;               /* [row] */
    float *noise_gains;         /* [row], of the passes so far */

    difference_sum power, in_time[N_DIFFERENCES], in_freq[N_DIFFERENCES];
} comb;

/* Subcarriers over which the same sets are near enough to be interpolated in time. */
typedef struct {
    uint32_t first, end;
    const bool *uses; /* [set] */
} band;

typedef struct {
    uint32_t n_sets, first_set; /* first_set counts those of the antennas before it */
    const fade_pilot_set *sets;
    uint32_t *combs, *slots; /* [set] */
    band *bands;
    uint32_t n_bands;
} antenna;

typedef struct {
    uint64_t index;
    fade_cf *values;     /* of every comb */
    double *times_s;     /* [symbol] */
    double *set_times_s; /* of every antenna's sets */
    double noise_power_lin;
} stored_frame;

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    fade_pilots *pilots;

    window time, freq;
    bool time_first, remove_slope;
    double doppler_hz, delay_spread_s, snr_lin; /* NaN: measured */

    antenna antennas[FADE_MAX_TX];
    comb *combs;
    uint32_t n_combs, n_sets;
    size_t frame_size; /* values in a stored frame */

    stored_frame *history; /* a ring */
    uint32_t n_history, lag;
    uint64_t n_stored, n_given;

    difference_sum noise_in_time, noise_in_freq;
    fade_cf *ramp;       /* [subcarrier]: the response of the mean delay */
    fade_cf *scratch[2]; /* each a row or a symbol, whichever is longer */
    fade_cf *set_rows;   /* [set][subcarrier], of one link */
} averager;

static inline fade_cf twice(double factor)
{
    return CMPLXF((float)factor, (float)factor);
}

/* Places at each end of a row that hold no pilot. */
static inline size_t row_margin(const averager *a)
{
    const uint32_t side = a->freq.before > a->freq.after ? a->freq.before : a->freq.after;
    return side > NOISE_REACH ? side : NOISE_REACH;
}

static inline fade_cf *comb_row(const averager *a, const comb *c, size_t row, size_t rx)
{
    return c->rows + (row * a->layout->n_rx + rx) * c->width;
}

#endif
