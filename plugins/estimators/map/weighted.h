/* The estimate under the learnt profile. It fits the profile's few components, and then gives what
 * they leave a flat prior of the power found there, so that a new path is not lost. */
#ifndef MAP_WEIGHTED_H
#define MAP_WEIGHTED_H

#include "profile.h"

/* The components times the time eigenvectors, in one solver's modes, and rotated so that the pilots
 * see them as orthogonal. */
typedef struct {
    size_t count;
    fade_cf *columns; /* [count][stride] */
    float *powers;    /* [count][stride]: their squared magnitudes */
    float *gains;     /* [count], ascending */
} map_subspace;

typedef struct {
    map_profile profile;
    memory_pool pool, scratch;
    /* [solver]; NULL, or a count of 0, leaves a solver its flat window. */
    map_subspace *subspaces;
    /* What the subspaces were made for. */
    uint64_t plan_serial, n_frames;
    double delay_s;
} map_weighted;

/* Returns false when out of memory. */
bool map_weighted_init(map_weighted *w, const fade_layout *layout, fade_arena *arena);
void map_weighted_free(map_weighted *w);
void map_weighted_reset(map_weighted *w);
/* Makes new subspaces if the plan or the centre has changed, or the profile has learnt enough. */
void map_weighted_update(map_weighted *w, const map_plan *plan, const map_centre *centre);
/* In place of map_shrink, for all antennas. `ridges` and `receivers` are [rx]. */
void map_weighted_shrink(const map_weighted *w, const map_plan *plan, const map_solver *s,
                         const double *ridges, const map_receiver *receivers);

#endif
