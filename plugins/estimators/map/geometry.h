/* What the search needs to know of the pilots' places: how finely, and over what range, they can
 * tell delay and Doppler. */
#ifndef MAP_GEOMETRY_H
#define MAP_GEOMETRY_H

#include "model.h"

typedef struct {
    uint32_t first_subcarrier, n_subcarriers; /* the band that holds pilots */
    double band_hz;                           /* its extent plus one gap; 0 for one subcarrier */
    double even_step_hz; /* whole subcarrier gaps, fine enough to sample the delays */
    uint32_t comb_step;  /* the usual gap in a set, in subcarriers; or 0 */
    uint32_t group; /* staggered sets that are combined, if one alone does not span the prefix */
    fade_interval delays_s; /* free of aliases */
    uint32_t most_groups;   /* of any antenna */
    double group_gap_s;     /* that antenna's mean; the frame period if it has one group */
    fade_interval dopplers_hz;
    double frame_span_s; /* of all symbols, plus one gap; 0 for one symbol */
    size_t n_values;     /* pilots of all antenna pairs */
    bool short_sets;     /* some have several pilots, but too few to tell a delay from noise */
    double leakage; /* 0 for even combs of even power; else the share of a path that scatters over
                    all delays */
} map_geometry;

static inline size_t map_group_size(const map_geometry *geometry, size_t n_sets)
{
    return map_min(geometry->group, n_sets);
}

/* Sets that do not fill a last group are left out. */
static inline size_t map_group_count(const map_geometry *geometry, size_t n_sets)
{
    return n_sets / map_group_size(geometry, n_sets);
}

/* Returns false when out of memory. */
bool map_geometry_make(map_geometry *geometry, const fade_layout *layout,
                       const map_observation *seen);

#endif
