/* The prior that a learnt profile and a Doppler window put on one solver's unknowns. */
#ifndef MAP_SUBSPACE_H
#define MAP_SUBSPACE_H

#include "profile.h"

/* The components times the time eigenvectors, in one solver's modes, and rotated so that the pilots
 * see them as orthogonal. */
typedef struct {
    size_t count;
    fade_cf *columns; /* [count][stride] */
    float *powers;    /* [count][stride]: their squared magnitudes */
    float *gains;     /* [count], ascending */
} map_subspace;

/* Of at most `most` columns, in `pool`. None if a pool is full. `time` covers the whole frame. */
map_subspace map_subspace_make(const map_solver *s, const window_axis *time,
                               const map_components *c, size_t most, memory_pool *pool,
                               memory_pool scratch);
/* Of the frame's pilots under this prior, less that under noise alone. */
double map_subspace_log_likelihood(const map_solver *s, const map_subspace *space,
                                   const map_levels *levels, size_t n_rx, memory_pool scratch);
/* From [row][real, imaginary][stride] to [row][stride]. */
void map_interleave(fade_cf *out, const float *planar, size_t n_rows, size_t stride);

#endif
