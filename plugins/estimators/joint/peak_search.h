/* Finds the strongest wavefront on the grid, in one of the three orders. */
#ifndef JOINT_PEAK_SEARCH_H
#define JOINT_PEAK_SEARCH_H

#include "spectrum.h"

typedef enum { ORDER_TOGETHER, ORDER_SPACE_FIRST, ORDER_TIME_FIRST } search_order;

typedef struct {
    uint32_t bins[N_AXES];
    float energy;
} peak;

typedef struct {
    spectrum spectrum;
    search_order order;
    float *bounds; /* [delay] */
    peak *votes;
} searcher;

fade_status searcher_init(searcher *s, axes *a, search_order order, bool whole_chips,
                          fade_arena *arena, fade_error *err);
/* Returns the energy that a path at *found would take from the spectrum's rows. */
double searcher_find(searcher *s, position *found);
/* The delay profile of all those rows. */
void searcher_profile(const searcher *s, float *profile);

#endif
