/* One frame's work: the profile, a fit of the paths when one is due, and the results. */
#ifndef SPARSE_ESTIMATOR_H
#define SPARSE_ESTIMATOR_H

#include "config.h"

#include <fadescope/plugin.h>

typedef enum { FIGURE_TAPS, FIGURE_LENGTH, FIGURE_RESOLUTION, FIGURE_DENSE } figure;

void *sparse_create(const void *config, const fade_context *context, fade_error *err);
void sparse_destroy(void *state);
void sparse_reset(void *state);
fade_status sparse_estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err);

#endif
