/* Chooses the unknowns of one transmit antenna in one tile, and decomposes their P. */
#ifndef MAP_SOLVER_H
#define MAP_SOLVER_H

#include "plan.h"

/* What all of a plan's solvers are made from. */
typedef struct {
    const map_problem *problem;
    const map_observation *seen;
    window_axis time, freq;
    map_tiling tiling;
    double threshold;
    bool lattice;
    memory_pool *pool;
    memory_pool scratch;
} map_builder;

/* Fills in a solver whose `tx`, `time` and `freq` are set. Returns false when a pool is full or the
 * eigensolver fails. */
bool map_solver_make(const map_builder *b, map_solver *s);

#endif
