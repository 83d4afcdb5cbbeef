/* The mean and RMS width of a spectrum, from the correlation at a ladder of lags an octave apart.
 * Unlike a periodogram, this measures widths far below the resolution. */
#ifndef MAP_MOMENTS_H
#define MAP_MOMENTS_H

#include "model.h"

#define MAP_RUNGS 16

/* Sums over pairs of values a, b that lie about the same lag apart. */
typedef struct {
    double complex product; /* b conj(a) */
    double energy;          /* (|a|^2 + |b|^2) / 2 */
    double noise;           /* the noise in `energy` */
    double count;           /* of pairs with independent noise */
} map_pairs;

typedef struct {
    map_pairs sum;
    double lag;        /* that the phase of sum.product refers to; 0 while unused */
    double square_lag; /* summed, weighted by energy */
} map_rung;

typedef struct {
    double shortest_lag;
    map_rung rungs[MAP_RUNGS];
} map_ladder;

typedef struct {
    bool found; /* some correlation stands above the noise */
    double mean;
    double rms;       /* NaN unless it is known to about 6% */
    double rms_bound; /* one standard deviation up, as too narrow costs more than too wide */
    double limit; /* the widest window that the shortest lag in use can tell; NaN without signal */
} map_moments;

/* `mean` is the best guess so far, which aligns lags that are not quite equal. */
void map_ladder_add(map_ladder *ladder, double lag, double mean, const map_pairs *pairs);
void map_ladder_fade(map_ladder *ladder, double keep);
/* Of the aliases of the mean, takes the one nearest `guess`. */
map_moments map_ladder_moments(const map_ladder *ladder, double guess);

#endif
