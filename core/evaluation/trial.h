/* Runs the plugins on a simulated source, and scores them against its truth. The estimators get
 * only the frames. */
#ifndef CORE_EVALUATION_TRIAL_H
#define CORE_EVALUATION_TRIAL_H

#include "pipeline/receiver.h"

typedef enum {
    METRIC_NMSE,
    METRIC_SPREAD,
    METRIC_HIDDEN,
    METRIC_DELAY,
    METRIC_DOA,
    METRIC_DOPPLER,
    METRIC_MISS,
    METRIC_BER,
    METRIC_RAW_BER,
    METRIC_BLER,
    METRIC_EVM,
    METRICS,
} metric;

/* A metric is a ratio of sums, so that trials add up. */
typedef struct {
    double part, whole;
} ratio;

typedef struct {
    const char *name;
    bool is_bound;
    ratio ratios[METRICS];
    uint64_t n_results;
    char fault[600]; /* why it was set aside, and its ratios are of no use; or "" */
} tested_method;

typedef struct {
    uint64_t warm_up, frames;
    /* May change each block on its way; `room` holds the block's samples as cf32. Optional. */
    void (*tamper)(void *user, fade_block *block, fade_cf *room, double frame_samples);
    /* Sees every result too. Optional. */
    void (*inspect)(void *user, const result *r);
    void *user;

    tested_method methods[MAX_PLUGINS + 3]; /* the stages in order, then the bounds */
    size_t count;
} trial;

/* Adds the keys that a trial depends on to those of `request`, and loads that. */
settings *trial_settings(const settings_request *request, const trial *t, fade_error *err);
/* A plugin that refuses the signal gives FADE_ERR_RANGE. One that fails gets its `fault`, and the
 * others go on. */
fade_status trial_run(trial *t, settings *config, fade_error *err);

#endif
