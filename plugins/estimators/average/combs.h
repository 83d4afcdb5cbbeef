/* Sorts the pilot sets into combs, and lays out each comb's rows. */
#ifndef AVERAGE_COMBS_H
#define AVERAGE_COMBS_H

#include "state.h"

/* A difference's weights, from distance `first` on. */
typedef struct {
    int first;
    size_t n_terms;
    float weights[7];
    double noise_gain; /* the sum of their squares */
} stencil;

extern const stencil stencils[N_DIFFERENCES];

/* Allocates from the arena, and stops when that fails. */
void combs_plan(averager *a);

#endif
