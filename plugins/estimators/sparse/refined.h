/* Adds one path at a time, and after each refines all delays off the grid. */
#ifndef SPARSE_REFINED_H
#define SPARSE_REFINED_H

#include "config.h"
#include "peak_search.h"

typedef struct {
    const sparse_config *config;
    model *model;
    search *search;
    double *system, *step, *start_s, *removed_s;
    float *levels;
} refined;

void refined_open(refined *r, const sparse_config *config, model *m, search *s, fade_arena *arena);
/* Fits `slots`, starting from the model's paths, and leaves the model solved on them. */
void refined_fit(refined *r, slot_range slots);
/* Whether the paths still explain the slots last solved, whose noise was expected to be `noise`. */
bool refined_holds(refined *r, double noise);

#endif
