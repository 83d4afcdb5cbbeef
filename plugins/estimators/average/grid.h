/* From the averaged pilots to every element. */
#ifndef AVERAGE_GRID_H
#define AVERAGE_GRID_H

#include "state.h"

/* Allocates from the arena, and stops when that fails. */
void grid_plan(averager *a);
/* Writes the whole grid from the combs' averaged rows. */
void grid_fill(averager *a, const stored_frame *frame, fade_cf *channel);

#endif
