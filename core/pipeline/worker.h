/* A worker is the thread of one configured plugin, and runs its instances, one for each stream. The
 * pipeline's thread fills their jobs and collects them; the worker runs them in order. */
#ifndef CORE_PIPELINE_WORKER_H
#define CORE_PIPELINE_WORKER_H

#include "frame_pool.h"

enum { MAX_LAG = 64 };

typedef struct {
    frame_slot *input;     /* NULL flushes */
    frame_slot *described; /* NULL while the lag fills */
    uint64_t tick;         /* orders the jobs of all streams */
    bool resets, wants_report, wants_view;
    uint32_t exports; /* the parts to copy into `estimate` */

    bool done;              /* the rest is valid */
    fade_estimate estimate; /* a detector's input */
    fade_detection detection;
    report report;
    profile_plot profile;
    double cpu_s, wall_s;
} job;

typedef enum { PLUGIN_STARTING, PLUGIN_READY, PLUGIN_REFUSED, PLUGIN_FAILED } plugin_state;

typedef struct worker worker;
typedef struct instance instance;

/* Unless `threaded`, its work is done at once, by the caller. NULL when out of memory. */
worker *worker_start(settings *config, const plugin_entry *entry, bool threaded);
const plugin_entry *worker_entry(const worker *w);
/* It ends once its instances have been freed too. Accepts NULL. */
void worker_release(worker *w);
/* Whether any worker without a thread is at work, which no wait can cut short, and how often one
 * has finished. Safe in a signal handler. */
bool inline_work_is_pending(uint32_t *n_ended);

/* Has the worker create the plugin for these frames. NULL when out of memory. */
instance *instance_start(worker *w, frame_pool *frames);
/* Waits up to `wait_s` for the plugin to be created. */
plugin_state instance_await(instance *i, double wait_s);
/* Valid once it is no longer starting. */
uint32_t instance_lag(const instance *i);
/* Valid once it has refused or failed. */
const fade_error *instance_fault(const instance *i);
/* Moves the plugin's oldest waiting warning to `text`. */
bool instance_take_warning(instance *i, char *text, size_t size);
/* Of the jobs that have run so far. False when there is nothing to tell. `profile` is NULL, or
 * for an estimator. */
bool instance_summary(instance *i, report *out, struct mean_profile *profile);

/* How many jobs its queue holds, and how many are submitted and not yet collected. */
size_t instance_depth(const instance *i);
size_t instance_pending(const instance *i);
/* The job to fill, which instance_submit hands over. The queue must have room. */
job *instance_next_job(instance *i);
void instance_submit(instance *i);
/* The tick of the oldest pending job. */
uint64_t instance_oldest_tick(const instance *i);
/* The oldest pending job, once it has run, waiting up to `wait_s`. */
const job *instance_finished(instance *i, double wait_s);
/* Ends that job, and gives its frames back. */
void instance_collect(instance *i);

/* Asks for the plugin to be destroyed, and waits up to `wait_s`. Once true, it may be freed. */
bool instance_stop(instance *i, double wait_s);
void instance_free(instance *i);

#endif
