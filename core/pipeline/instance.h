/* What worker.c, which schedules the jobs, shares with instance.c, which runs them. */
#ifndef CORE_PIPELINE_INSTANCE_H
#define CORE_PIPELINE_INSTANCE_H

#include "worker.h"

#include "runner/runner.h"

#include <pthread.h>

/* Room for a traceback. */
enum { WARNING_BYTES = 4096 };

struct worker {
    settings *config;
    const plugin_entry *entry;
    runner *runner;
    uint32_t references; /* only the pipeline's thread counts them */
    bool threaded;
    pthread_t thread;

    pthread_mutex_t lock; /* over the rest, and over what its instances share */
    pthread_cond_t changed;
    instance *instances;
    bool quits;
    double waited_since_stop_s;
    uint64_t n_served, n_served_at_stop;
    bool is_stuck; /* in one call, ever since the host was asked to stop */
};

struct instance {
    fade_arena arena;
    worker *worker;
    frame_pool *frames;
    job *jobs;
    size_t depth;
    uint64_t collected; /* the pipeline's */

    /* The worker's. */
    fade_log log;
    fade_context context;
    void *plugin;
    fade_estimate scratch;
    plugin_description about; /* with the parts that the meter was made for */
    bool parts_are_known;

    /* Never held inside the plugin, so that one that hangs still gives its summary. */
    pthread_mutex_t meter_lock;
    meter *meter;

    /* Shared. `lag` and `fault` are set before `state` changes. */
    plugin_state state;
    uint64_t submitted, finished;
    bool quits, gone;
    uint32_t lag;
    fade_error fault;
    char warnings[WARNING_BYTES]; /* each ends with a zero */
    size_t warnings_size;
    instance *next;
};

/* On the worker's thread, without its lock. */
plugin_state instance_create_plugin(instance *i);
/* False, with its fault set, when the plugin fails. */
bool instance_run(instance *i, job *j);

#endif
