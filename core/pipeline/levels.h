/* Named warnings about the antennas' levels, each given when it starts. */
#ifndef CORE_PIPELINE_LEVELS_H
#define CORE_PIPELINE_LEVELS_H

#include "frontend/frames.h"
#include "frontend/samples.h"

typedef struct {
    uint64_t n_surveys;
    uint32_t quiet[3]; /* surveys for which each warning still holds */
    uint32_t flags;    /* of result_flag, for the frames around the last survey */
} level_watch;

void watch_levels(level_watch *w, const samples *input, bool overdriven, const event_sink *to);
/* Why there can be no bearing, or NULL. */
const char *bearing_obstacle(uint32_t flags);

#endif
