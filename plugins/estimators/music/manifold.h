/* The array's response over direction. A direction is held as a `direction`: the bearing in
 * radians, or for a line the sine of the angle from broadside, in which its response is regular at
 * the ends too. */
#ifndef MUSIC_MANIFOLD_H
#define MUSIC_MANIFOLD_H

#include "subspace.h"

#include <fadescope/frame.h>

typedef struct {
    size_t n_rx;
    fade_point *phase_rad; /* [rx], about the centre; a line is turned to lie along x */
    bool line;
    double broadside_deg;
    double limit; /* directions lie within +-limit */
    bool cyclic;  /* and the two ends are one */
    double step;  /* of the grid: well inside a beam */
    double beams; /* about how many directions the array tells apart */
    size_t n_grid;
    double complex *grid;    /* [n_grid][rx] */
    double complex *compass; /* [FADE_ANGLE_BINS][rx] */
} manifold;

fade_status manifold_init(manifold *a, const fade_layout *layout, fade_arena *arena,
                          fade_error *err);
double manifold_grid_direction(const manifold *a, size_t index);
/* Brings a direction within the limits. */
double manifold_wrap(const manifold *a, double direction);
double manifold_bearing_deg(const manifold *a, double direction);
/* Half the angle between the directions one standard error to either side. */
double manifold_std_deg(const manifold *a, double direction, double standard_error);
/* The weighted response of the antennas in use, and its derivative unless `derivative` is NULL. */
void manifold_steer(const manifold *a, const subspace *s, double direction,
                    double complex *response, double complex *derivative);
/* The same from a row of `grid` or `compass`. */
void manifold_weigh(const subspace *s, const double complex *row, double complex *response);

#endif
