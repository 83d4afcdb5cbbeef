#ifndef SPARSE_PRIOR_H
#define SPARSE_PRIOR_H

#include <fadescope/base.h>

/* The band is filtered in tiles of this many pilots. The prior has four steps to a tile's
 * resolution, so that power between two steps is well within their span. */
enum { TILE_POINTS = 48, PRIOR_STEPS = 4 * TILE_POINTS };

/* A power delay profile over one period of the pilots. */
typedef struct {
    double first_s, step_s;
    double shares[PRIOR_STEPS]; /* they add up to 1, or are all 0 */
    double freedom;             /* how many gains of each link a filter has to estimate */
} delay_prior;

#endif
