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
/* `ridges` [tx][rx] are noise over channel power; an infinite one gives a zero channel. */
void map_rebuild(map_plan *plan, const fade_layout *layout, const map_centre *centre,
                 const double *times_s, const double *ridges, fade_cf *channel);
/* Q is single precision, and a smaller ridge would magnify its rounding. */
double map_usable_ridge(const map_solver *solver, double ridge);

#endif
