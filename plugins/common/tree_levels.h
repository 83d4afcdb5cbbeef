/* What the search down the tree leaves for the pass back up.
 *
 * Level k decides row k of R, from the last row to row 0. A metric is minus the log of a
 * likelihood. Each lane holds one survivor, and a block is FADE_LANES of them. */
#ifndef COMMON_TREE_LEVELS_H
#define COMMON_TREE_LEVELS_H

#include "tree.h"

#include <fadescope/vector.h>

enum { MAX_SIDE = 8 }; /* amplitudes on one axis */

/* The metric of an unused lane, and of a child once it has moved on to the next level. */
#define ABSENT_METRIC 1e30F

typedef struct {
    size_t count, n_blocks; /* of the survivors that enter */
    fade_vec *metrics;      /* [block] */
    /* [row][axis][block]: z less what the decided layers explain, for rows 0..k. */
    fade_vec *targets[MIMO_MAX_LAYERS][2];
    uint32_t *origin;   /* [survivor]: its place among the children of the level above */
    fade_vec *children; /* [block][I][Q]: their metrics; level 0 has none stored */
    bool drops;         /* it has more children than may survive */
    float best;         /* the least metric that ends here: of a dropped child, or of a leaf */
} level;

struct tree {
    fade_modulation modulation;
    size_t n_layers;
    size_t lanes;               /* that the blocks were last laid out for */
    float amplitudes[MAX_SIDE]; /* indexed by an axis's bits, the first highest */
    /* The largest squared amplitude less each one's: the term -|x|^2, kept from going negative. */
    float slack[MAX_SIDE];
    float peak_power; /* of a corner point: what the slack adds to each level's metric */
    level levels[MIMO_MAX_LAYERS];
    fade_vec *masses; /* [block]: scratch for the pass back up */
};

/* The kernels of tree_search and tree_soft_bits. */
void tree_descend(tree *t, const sorted_qr *r);
void tree_weigh(tree *t, const sorted_qr *r, float *llr, float *dropped);

/* What each amplitude on one axis adds to the metrics of a block. Returns the least. */
FADE_INLINE fade_vec axis_costs(size_t side, const tree *t, fade_vec target, float diagonal,
                                fade_vec *costs)
{
    fade_vec least = fade_vec_of(ABSENT_METRIC);
#pragma GCC unroll 8
    for (size_t i = 0; i < side; i++) {
        const fade_vec error = target - diagonal * t->amplitudes[i];
        costs[i] = error * error + t->slack[i];
        least = fade_vec_min(costs[i], least);
    }
    return least;
}

#endif
