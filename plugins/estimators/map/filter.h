/* Applies a plan to one frame. The two halves are apart because the noise is measured between
 * them. */
#ifndef MAP_FILTER_H
#define MAP_FILTER_H

#include "plan.h"

/* The recentring T. */
typedef struct {
    double delay_s, doppler_hz;
    fade_cf *ramp; /* [subcarrier]: exp(+j 2 pi delay f) */
} map_centre;

void map_centre_move(map_centre *centre, const fade_layout *layout, double delay_s,
                     double doppler_hz);

/* Fills each solver's modes and energy from the plan's observation. */
void map_project(map_plan *plan, const fade_layout *layout, const map_centre *centre);
/* Fills plan->shrunk from the modes of n_rx antennas, under the flat window. Their `ridges` are
 * noise over channel power; an infinite one gives a zero channel. */
void map_shrink(const map_plan *plan, const map_solver *s, size_t first_rx, size_t n_rx,
                const double *ridges);
/* Writes the solver's part of the channel from plan->shrunk. */
void map_rebuild(const map_plan *plan, const map_solver *s, const fade_layout *layout,
                 const map_centre *centre, const double *times_s, fade_cf *channel);
/* By the solver's to_modes or from_modes. `in` and `out` are [n_rx][real, imaginary][stride]. */
void map_change_basis(const map_solver *s, const map_matrix *matrix, const float *in, float *out,
                      size_t n_rx);
/* Q is single precision, and a smaller ridge would magnify its rounding. */
double map_usable_ridge(const map_solver *solver, double ridge);

#endif
