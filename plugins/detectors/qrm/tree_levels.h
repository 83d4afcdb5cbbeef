/* What the search down the tree leaves for the pass back up.
 *
 * Level k decides row k of the triangle, from the last row to row 0. A metric is minus the log of a
 * likelihood. Each lane holds one survivor, and a block is LANES of them. */
#ifndef QRM_TREE_LEVELS_H
#define QRM_TREE_LEVELS_H

#include "../mmse/lanes.h"
#include "tree.h"

enum { MAX_SIDE = 8 }; /* amplitudes on one axis */

/* The metric of an unused lane, and of a child once it has moved on to the next level. */
#define ABSENT_METRIC 1e30F

typedef struct {
    size_t count, n_blocks; /* of the survivors that enter */
    lanes *metrics;         /* [block] */
    /* [row][axis][block]: z less what the decided layers explain, for rows 0..k. */
    lanes *targets[MIMO_MAX_LAYERS][2];
    uint32_t *origin; /* [survivor]: its place among the children of the level above */
    lanes *children;  /* [block][I][Q]: their metrics; level 0 has none stored */
    bool drops;       /* it has more children than may survive */
    float best;       /* the least metric that ends here: of a dropped child, or of a leaf */
} level;

struct tree {
    fade_modulation modulation;
    size_t n_layers;
    float amplitudes[MAX_SIDE]; /* indexed by an axis's bits, the first highest */
    /* The largest squared amplitude less each one's: the term -|x|^2, kept from going negative. */
    float slack[MAX_SIDE];
    float peak_power; /* of a corner point: what the slack adds to each level's metric */
    level levels[MIMO_MAX_LAYERS];
    lanes *masses; /* [block]: scratch for the pass back up */
};

/* What each amplitude on one axis adds to the metrics of a block. Returns the least. */
FADE_INLINE lanes axis_costs(size_t side, const tree *t, lanes target, float diagonal, lanes *costs)
{
    lanes least = lanes_of(ABSENT_METRIC);
#pragma GCC unroll 8
    for (size_t i = 0; i < side; i++) {
        const lanes miss = target - diagonal * t->amplitudes[i];
        costs[i] = miss * miss + t->slack[i];
        least = lanes_min(costs[i], least);
    }
    return least;
}

#endif
