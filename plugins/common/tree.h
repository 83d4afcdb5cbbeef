/* The breadth-first search over one element's symbol vectors. */
#ifndef COMMON_TREE_H
#define COMMON_TREE_H

#include "sorted_qr.h"

/* As many as 4 layers of 16QAM, or 3 of 64QAM, need for a full search. */
enum { TREE_MAX_SURVIVORS = 4096 };

/* Whether that many drop nothing. The last layer is never pruned, so it needs none. */
static inline bool tree_fits_whole(fade_modulation modulation, size_t n_layers)
{
    return n_layers == 0 || UINT64_C(1) << modulation * (n_layers - 1) <= TREE_MAX_SURVIVORS;
}

typedef struct tree tree;

/* Returns NULL when out of memory. */
tree *tree_create(fade_modulation modulation, size_t n_layers, size_t survivors, fade_arena *arena);
/* Returns |y - H x|^2 / sigma^2 of the best vector found. */
double tree_search(tree *t, const sorted_qr *r);
/* After a search of `r`, writes llr[layer][bit]. Returns the probability that the vector sent lies
 * on a dropped branch. */
float tree_soft_bits(tree *t, const sorted_qr *r, float *llr);

#endif
