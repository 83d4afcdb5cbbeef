/* The array's response over direction. A direction is held as a `place`: the bearing in radians,
 * or for a line the sine of the angle from broadside, in which its response is regular at the ends
 * too. */
#ifndef MUSIC_MANIFOLD_H
#define MUSIC_MANIFOLD_H

#include "subspace.h"

#include <fadescope/frame.h>

typedef struct {
    size_t n_rx;
    fade_point *phase_rad; /* [rx], about the centre; a line is turned to lie along x */
    bool line;
    double broadside_deg;
    double limit; /* places lie within +-limit */
    bool cyclic;  /* and the two ends are one */
    double step;  /* of the grid: well inside a beam */
    double beams; /* about how many directions the array tells apart */
    size_t n_grid;
    double complex *grid;    /* [n_grid][rx] */
    double complex *compass; /* [FADE_ANGLE_BINS][rx] */
} manifold;

fade_status manifold_init(manifold *a, const fade_layout *layout, fade_arena *arena,
                          fade_error *err);
double manifold_grid_place(const manifold *a, size_t index);
/* Brings a place within the limits. */
double manifold_wrap(const manifold *a, double place);
double manifold_bearing_deg(const manifold *a, double place);
/* Half the angle between place - spread and place + spread. */
double manifold_spread_deg(const manifold *a, double place, double spread);
/* The weighted response of the antennas in use, and its derivative unless `slope` is NULL. */
void manifold_steer(const manifold *a, const subspace *s, double place, double complex *response,
                    double complex *slope);
/* The same from a row of `grid` or `compass`. */
void manifold_weigh(const subspace *s, const double complex *row, double complex *response);

#endif
