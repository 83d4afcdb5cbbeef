/* A runner makes the calls to one configured plugin, wherever its code is. All calls but
 * runner_open and runner_close come from one thread. */
#ifndef CORE_RUNNER_RUNNER_H
#define CORE_RUNNER_RUNNER_H

#include "settings/settings.h"

typedef struct runner runner;

/* As in fade_plugin. There is an instance for each stream. */
typedef struct {
    void *(*create)(runner *r, const fade_context *context, uint32_t *lag, fade_error *err);
    void (*destroy)(runner *r, void *instance);
    void (*reset)(runner *r, void *instance);
    fade_status (*estimate)(runner *r, void *instance, const fade_frame *frame, fade_estimate *out,
                            fade_error *err);
    fade_status (*detect)(runner *r, void *instance, const fade_frame *frame,
                          const fade_estimate *channel, fade_detection *out, fade_error *err);
    void (*close)(runner *r);
} runner_calls;

/* Each kind of runner starts with this. */
struct runner {
    const runner_calls *calls;
    const plugin_entry *entry;
};

/* `entry` must outlive it. NULL when out of memory. */
runner *runner_open(const plugin_entry *entry);

/* The plugin that this thread is inside, or NULL; safe in a signal handler. */
const char *running_plugin(void);
void set_running_plugin(const char *name);

#endif
