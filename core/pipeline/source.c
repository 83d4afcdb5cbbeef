#include "source.h"

#include "runner/runner.h"

#include <math.h>
#include <stdlib.h>

struct running_source {
    const fade_plugin *plugin;
    fade_context context;
    fade_stream stream;
    void *state;
};

running_source *source_open(const settings *config, const fade_log *log, fade_error *err)
{
    const plugin_entry *entry = &config->capture.source;
    if (!entry->module) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "the configuration needs capture.source, as in {plugin: sim}");
        return NULL;
    }
    running_source *s = malloc(sizeof *s);
    fade_error_set(err, FADE_ERR_NOMEM, "the source could not start");
    if (!s) {
        return NULL;
    }
    *s = (running_source){&entry->module->plugin,
                          settings_source_context(config, log),
                          {.struct_size = sizeof s->stream, .heading_deg = NAN},
                          NULL};
    set_running_plugin(s->plugin->name);
    s->state = s->plugin->create(entry->config, &s->context, err);
    if (s->state) {
        s->plugin->describe(s->state, &s->stream);
    } else {
        fade_error_prefix(err, "%s", s->plugin->name);
        free(s);
        s = NULL;
    }
    set_running_plugin(NULL);
    return s;
}

void source_close(running_source *s)
{
    if (s) {
        s->plugin->destroy(s->state);
        free(s);
    }
}

const fade_stream *source_stream(const running_source *s)
{
    return &s->stream;
}

fade_status source_read(running_source *s, fade_block *block, fade_error *err)
{
    *block = (fade_block){.struct_size = sizeof *block};
    fade_error_set(err, FADE_ERR_IO, "it failed without a message");
    set_running_plugin(s->plugin->name);
    const fade_status status = s->plugin->read(s->state, block, err);
    set_running_plugin(NULL);
    if (status == FADE_OK && block_fault(block)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "%s gave a block that %s", s->plugin->name,
                              block_fault(block));
    }
    if (status > FADE_END) {
        fade_error_prefix(err, "%s", s->plugin->name);
    }
    return status;
}

fade_status source_control(running_source *s, const char *key, double value, fade_error *err)
{
    if (!s->plugin->control) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "the source %s cannot be tuned",
                              s->plugin->name);
    }
    fade_error_set(err, FADE_ERR_IO, "%s failed without a message", s->plugin->name);
    set_running_plugin(s->plugin->name);
    const fade_status status = s->plugin->control(s->state, key, value, err);
    set_running_plugin(NULL);
    return status;
}

const void *source_extension(const running_source *s, const char *id, void **state)
{
    *state = s->state;
    return s->plugin->extension ? s->plugin->extension(id) : NULL;
}
