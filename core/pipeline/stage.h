/* One plugin instance with its own thread and its queue of jobs. The pipeline's thread fills the
 * jobs and collects them; the worker runs them in order. */
#ifndef CORE_PIPELINE_STAGE_H
#define CORE_PIPELINE_STAGE_H

#include "frame_pool.h"

#include <pthread.h>

enum { MAX_LAG = 64, MAX_DEPTH = 16 };

typedef struct {
    frame_slot *input;     /* NULL flushes */
    frame_slot *described; /* NULL while the lag fills */
    uint64_t tick;
    bool resets, wants_report, wants_view;
    uint32_t exports; /* the parts to copy into `estimate` */

    bool done;              /* the rest is valid */
    fade_estimate estimate; /* a detector's input */
    fade_detection detection;
    report report;
    profile_plot profile;
    double cpu_s, wall_s;
} job;

typedef enum { STAGE_STARTING, STAGE_READY, STAGE_REFUSED, STAGE_FAILED } stage_state;

typedef struct stage {
    fade_arena arena;
    settings *config;
    const plugin_entry *entry;
    station *station;
    job *jobs;
    size_t depth;

    /* The worker's. */
    fade_log log;
    fade_context context;
    void *instance;
    meter *meter;
    fade_estimate scratch;

    /* Shared, under the lock. `lag` and `fault` are set before `state` changes. */
    bool threaded;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    stage_state state;
    uint64_t submitted, finished;
    bool quits, gone;
    uint32_t lag;
    fade_error fault;
    char warning[512];

    /* The pipeline's. */
    uint64_t collected, epoch, n_results, n_skipped, n_since_gap, phase;
    frame_slot *owed[MAX_LAG + 1];
    uint32_t n_owed, slots;
    bool announced, is_late;
    double cpu_s, wall_s, total_cpu_s, view_due_s;
    struct stage *next;
} stage;

/* Creates the plugin on its own thread, or at once without one. NULL when out of memory. */
stage *stage_start(settings *config, const plugin_entry *entry, station *where, bool threaded);
/* Waits up to `wait_s` for the plugin to be created. */
stage_state stage_await(stage *s, double wait_s);
/* Hands over the job after the last one submitted. */
void stage_submit(stage *s);
/* The oldest job not yet collected, once it has run, waiting up to `wait_s`. */
job *stage_finished(stage *s, double wait_s);
/* Moves the plugin's waiting warning to `text`. */
bool stage_take_warning(stage *s, char *text, size_t size);
/* Asks the worker to end, and waits up to `wait_s`. Once true, the stage may be freed. */
bool stage_stop(stage *s, double wait_s);
void stage_free(stage *s);

/* The plugin that this thread is inside, or NULL; safe in a signal handler. */
const char *running_plugin(void);
void set_running_plugin(const char *name);

#endif
