/* Calls a plugin that is loaded into the host. */
#include "runner.h"

#include <stdlib.h>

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
    inside = r->entry->name;
    return &r->entry->module->plugin;
}

static void *create(runner *r, const fade_context *context, uint32_t *lag, fade_error *err)
{
    const fade_plugin *plugin = enter(r);
    void *instance = plugin->create(r->entry->config, context, err);
    *lag = instance && plugin->kind == FADE_ESTIMATOR && plugin->lag_frames
               ? plugin->lag_frames(instance)
               : 0;
    inside = NULL;
    return instance;
}

static void destroy(runner *r, void *instance)
{
    enter(r)->destroy(instance);
    inside = NULL;
}

static void reset(runner *r, void *instance)
{
    const fade_plugin *plugin = enter(r);
    if (plugin->reset) {
        plugin->reset(instance);
    }
    inside = NULL;
}

static fade_status estimate(runner *r, void *instance, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    const fade_status status = enter(r)->estimate(instance, frame, out, err);
    inside = NULL;
    return status;
}

static fade_status detect(runner *r, void *instance, const fade_frame *frame,
                          const fade_estimate *channel, fade_detection *out, fade_error *err)
{
    const fade_status status = enter(r)->detect(instance, frame, channel, out, err);
    inside = NULL;
    return status;
}

static void close_runner(runner *r)
{
    free(r);
}

runner *runner_open(const plugin_entry *entry)
{
    static const runner_calls calls = {create, destroy, reset, estimate, detect, close_runner};
    runner *r = malloc(sizeof *r);
    if (r) {
        *r = (runner){&calls, entry};
    }
    return r;
}
