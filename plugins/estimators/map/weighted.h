/* The estimate under the learnt profile. It fits the profile's few components, and then gives what
 * they leave a flat prior of the power found there, so that a new path is not lost. */
#ifndef MAP_WEIGHTED_H
#define MAP_WEIGHTED_H

#include "subspace.h"

typedef struct {
    map_profile profile;
    memory_pool pool, scratch;
    /* [solver]; NULL, or a count of 0, leaves a solver its flat window. */
    map_subspace *subspaces;
    /* What the subspaces were made for. */
    uint64_t plan_serial, n_frames;
    double delay_s, doppler_width_hz;
} map_weighted;

/* Returns false when out of memory. */
bool map_weighted_init(map_weighted *w, const fade_layout *layout, fade_arena *arena);
void map_weighted_free(map_weighted *w);
void map_weighted_reset(map_weighted *w);
/* Makes new subspaces if the plan or a window has changed, or the profile has learnt enough. `time`
 * has the Doppler window as it was found, which may be narrower than the plan's. */
void map_weighted_update(map_weighted *w, const map_plan *plan, const map_centre *centre,
                         const window_axis *time, const map_levels *levels);
/* In place of map_shrink, for all antennas. `ridges` and `receivers` are [rx]. */
void map_weighted_shrink(const map_weighted *w, const map_plan *plan, const map_solver *s,
                         const double *ridges, const map_receiver *receivers);

#endif
