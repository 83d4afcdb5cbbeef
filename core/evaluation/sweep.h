/* A sweep's results are one JSON object, which is also a shard's file:
 *   {format, version, id, key, values: [text], trials, metric,
 *    runs: [null or [[name, is_bound, {metric: [part, whole]}]]], set_aside: {name: why}}
 * with a run for each value and trial. The last key is there only if a plugin failed. */
#ifndef CORE_EVALUATION_SWEEP_H
#define CORE_EVALUATION_SWEEP_H

#include "trial.h"

typedef enum { SCALE_DB, SCALE_ROOT, SCALE_PLAIN } metric_scale;

typedef struct {
    const char *key, *title;
    metric_scale scale;
} metric_facts;

extern const metric_facts metric_table[METRICS];

/* With its 95% confidence interval; NaN where there is none. */
typedef struct {
    double value, low, high;
    size_t trials;
} sweep_point;

/* Each name once, with whether it is a bound: {name: bool}, in order. A plugin that failed in any
 * run is left out, since the runs that it survived may be the easy ones. */
json_t *sweep_names(const json_t *sweep);
/* Adds those of {name: why}, which may be NULL. */
void sweep_set_aside(json_t *sweep, json_t *faults);
sweep_point sweep_point_of(const json_t *sweep, size_t value, const char *name, metric m);
/* The number that a value's text stands for, or NaN. */
double sweep_number(const char *text);
/* The metrics in a list with commas, as bits; 0 with the reason in *err. */
uint32_t sweep_metrics(const char *list, fade_error *err);

fade_status sweep_write_csv(const json_t *sweep, const char *path, fade_error *err);
fade_status sweep_draw(const json_t *sweep, const char *path, fade_error *err);

fade_status shard_save(const json_t *sweep, const char *path, fade_error *err);
json_t *shards_merge(const char *const *paths, size_t count, fade_error *err);

#endif
