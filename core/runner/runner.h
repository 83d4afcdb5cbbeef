/* A runner makes the calls to one configured plugin, wherever its code is. All calls but
 * runner_open and runner_close come from one thread. */
#ifndef CORE_RUNNER_RUNNER_H
#define CORE_RUNNER_RUNNER_H

#include "shared.h"

#include "settings/settings.h"

typedef struct runner runner;

typedef struct {
    uint32_t lag;
    bool has_failed; /* there is no instance because the plugin broke, not because it refused */
} creation;

/* As in fade_plugin. There is an instance for each stream. `frames` is where that stream's frames
 * may lie, or NULL. `estimate` may point `out` to other buffers, which last until `destroy`. */
typedef struct {
    void *(*create)(runner *r, const fade_context *context, const shared_memory *frames,
                    creation *outcome, fade_error *err);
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
    double cpu_s; /* spent so far in another process */
};

/* `entry` must outlive it. NULL when out of memory. */
runner *runner_open(const plugin_entry *entry);
/* What runner_open gives for an entry whose module is isolated. */
runner *runner_open_isolated(const plugin_entry *entry);

/* The plugin that this thread is inside, or NULL; safe in a signal handler. */
const char *running_plugin(void);
void set_running_plugin(const char *name);

#endif
