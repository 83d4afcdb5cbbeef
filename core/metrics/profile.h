/* The delay profile of an estimator that gives a channel and no paths. */
#ifndef CORE_METRICS_PROFILE_H
#define CORE_METRICS_PROFILE_H

#include "delays.h"

typedef struct profiler profiler;

/* NULL, with no failure in the arena, when the layout has no profile to speak of. */
profiler *profiler_create(const fade_layout *layout, fade_arena *arena);
void profiler_destroy(profiler *p); /* accepts NULL */
const delay_axis *profiler_axis(const profiler *p);
/* The entries add up to the channel's mean power. */
void profiler_run(profiler *p, const fade_estimate *estimate, delay_frame *out);

#endif
