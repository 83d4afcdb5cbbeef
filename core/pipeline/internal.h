/* What the pipeline's two halves share: pipeline.c starts and stops plugins, and dispatch.c moves
 * frames and results. */
#ifndef CORE_PIPELINE_INTERNAL_H
#define CORE_PIPELINE_INTERNAL_H

#include "pipeline.h"

struct pipeline {
    settings *config;
    run_mode mode;
    sink sink;
    station *station;
    calibration calibration;
    stage *stages[MAX_STAGES]; /* beside config->stages; NULL when switched off */
    stage *retiring;
    frame_slot *slot;
    uint64_t n_frames, epoch;
    uint32_t failures;
    bool hurry;
};

/* Announces a change of state, once. Returns whether the stage takes frames. */
bool pipeline_check(pipeline *p, stage *s);
/* Passes on everything that has been submitted, waiting up to `wait_s` for each. */
void pipeline_drain(pipeline *p, double wait_s);
/* The signal's time from one frame that the stage is offered to the next. */
double pipeline_interval_s(const pipeline *p, const stage *s);
report_subject pipeline_subject(const stage *s);

#endif
