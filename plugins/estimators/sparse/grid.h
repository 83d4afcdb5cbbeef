/* The channel on the whole grid: the sum over paths of gain times steering. */
#ifndef SPARSE_GRID_H
#define SPARSE_GRID_H

#include "model.h"

enum { MAX_ORDERS = 8 };

typedef struct {
    const model *model;
    size_t n_orders;
    fade_cf *polynomials;  /* [order][symbol], real and orthonormal */
    float *by_symbol;      /* [symbol][order], the same */
    fade_cf *coefficients; /* [path][link][order] */
} grid;

void grid_open(grid *g, const model *m, fade_arena *arena);
/* `gains` is [path][link][symbol]. An error of `tolerance` in power per element is allowed. */
void grid_write(grid *g, const fade_cf *gains, double tolerance, fade_cf *channel);

#endif
