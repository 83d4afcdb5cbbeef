/* Named warnings about the antennas' levels, each given when it starts. */
#ifndef CORE_PIPELINE_LEVELS_H
#define CORE_PIPELINE_LEVELS_H

#include "sink.h"

typedef struct {
    uint64_t n_surveys;
    uint32_t quiet[3]; /* surveys for which each warning still holds */
    bool has_dead_antenna;
} level_watch;

void watch_levels(level_watch *w, const samples *input, bool overdriven, const sink *to);

#endif
