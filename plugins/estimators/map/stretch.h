/* Widens a window while the residual says that it is too narrow. A weak path within a cell or two
 * of a strong one shows in neither the edges nor the moments, but at a high SNR it would be most of
 * the error. */
#ifndef MAP_STRETCH_H
#define MAP_STRETCH_H

#include "model.h"

/* Residual power, in terms that each have a mean of at most 1 if only noise is left. */
typedef struct {
    double sum, terms;
    double looks; /* how many of the terms are independent */
} map_misfit;

typedef struct {
    double factor;
    map_misfit before, now;
} map_stretch;

void map_stretch_reset(map_stretch *stretch);
/* Returns `width`, stretched. A second call in a frame replaces the first one's evidence. */
double map_stretch_apply(map_stretch *stretch, const map_misfit *frame, double width, double cell);
void map_stretch_commit(map_stretch *stretch, double keep);

#endif
