/* Calls a plugin that is loaded into the host. */
#include "blas.h"
#include "runner.h"

#include <dlfcn.h>
#include <stdlib.h>

typedef struct {
    runner base;
    bool uses_blas;
} local_runner;

static _Thread_local const char *inside;

const char *running_plugin(void)
{
    return inside;
}

void set_running_plugin(const char *name)
{
    inside = name;
}

static const fade_plugin *enter(const runner *r)
{
    if (((const local_runner *)r)->uses_blas) {
        blas_enter();
    }
    inside = r->entry->name;
    return &r->entry->module->plugin;
}

static void leave(const runner *r)
{
    inside = NULL;
    if (((const local_runner *)r)->uses_blas) {
        blas_leave();
    }
}

static void *create(runner *r, const fade_context *context, const shared_memory *frames,
                    creation *outcome, fade_error *err)
{
    (void)frames;
    *outcome = (creation){0};
    if (((const local_runner *)r)->uses_blas && blas_prepare(err) != FADE_OK) {
        return NULL;
    }
    const fade_plugin *plugin = enter(r);
    void *instance = plugin->create(r->entry->config, context, err);
    if (instance && plugin->kind == FADE_ESTIMATOR && plugin->lag_frames) {
        outcome->lag = plugin->lag_frames(instance);
    }
    leave(r);
    return instance;
}

static void destroy(runner *r, void *instance)
{
    enter(r)->destroy(instance);
    leave(r);
}

static void reset(runner *r, void *instance)
{
    const fade_plugin *plugin = enter(r);
    if (plugin->reset) {
        plugin->reset(instance);
    }
    leave(r);
}

static fade_status estimate(runner *r, void *instance, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    const fade_status status = enter(r)->estimate(instance, frame, out, err);
    leave(r);
    return status;
}

static fade_status detect(runner *r, void *instance, const fade_frame *frame,
                          const fade_estimate *channel, fade_detection *out, fade_error *err)
{
    const fade_status status = enter(r)->detect(instance, frame, channel, out, err);
    leave(r);
    return status;
}

static void close_runner(runner *r)
{
    free(r);
}

runner *runner_open(const plugin_entry *entry)
{
    static const runner_calls calls = {create, destroy, reset, estimate, detect, close_runner};
    if (entry->module->isolation) {
        return runner_open_isolated(entry);
    }
    local_runner *r = malloc(sizeof *r);
    if (!r) {
        return NULL;
    }
    /* The search covers the libraries that the plugin links. */
    *r = (local_runner){{.calls = &calls, .entry = entry},
                        dlsym(entry->module->handle, "blas_memory_alloc") != NULL};
    if (r->uses_blas) {
        /* Now, before the frames take the room. A failure is reported by create. */
        blas_prepare(NULL);
    }
    return &r->base;
}
