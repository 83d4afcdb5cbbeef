/* Widens a window while the residual says that it is too narrow. A weak path within a resolution
 * bin or two of a strong one shows in neither the edges nor the moments, but at a high SNR it would
 * be most of the error. */
#ifndef MAP_WIDENING_H
#define MAP_WIDENING_H

#include "model.h"

/* Residual power, in terms that each have a mean of at most 1 if only noise is left. */
typedef struct {
    double sum, terms;
    double n_averaged; /* how many of the terms are independent */
} map_misfit;

typedef struct {
    double factor;
    map_misfit before, now;
} map_widening;

void map_widening_reset(map_widening *widening);
/* Returns `width`, widened. A second call in a frame replaces the first one's evidence. */
double map_widening_apply(map_widening *widening, const map_misfit *frame, double width,
                          double resolution);
void map_widening_commit(map_widening *widening, double keep);

#endif
