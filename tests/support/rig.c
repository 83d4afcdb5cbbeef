#include "rig.h"
#include "suite.h"

#include "loader/buffers.h"
#include "settings/settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct rig {
    fade_arena arena;
    settings *settings;
    const plugin_entry *entry;
    fade_log log;
    fade_context context;
    void *state;
    fade_estimate estimate;
    fade_detection detection;
    char warnings[4096];
};

static void keep_warning(void *user, const char *message)
{
    rig *r = user;
    const size_t used = strlen(r->warnings);
    snprintf(r->warnings + used, sizeof r->warnings - used, "%s\n", message);
}

static rig *start(settings *s, const fade_layout *layout, const fade_error *why, fade_error *err)
{
    fade_error problem = *why;
    rig *r = calloc(1, sizeof *r);
    ck_assert_ptr_nonnull(r);
    r->settings = s;
    r->log = (fade_log){keep_warning, r};
    if (s) {
        r->entry = layout ? &s->plugins[s->n_plugins - 1] : &s->capture.source;
        r->context = layout ? (fade_context){.struct_size = sizeof(fade_context),
                                             .log = &r->log,
                                             .layout = layout,
                                             .every = (uint32_t)r->entry->every}
                            : settings_source_context(s, &r->log);
        r->state = rig_plugin(r)->create(r->entry->config, &r->context, &problem);
    }
    if (!r->state) {
        rig_destroy(r);
        ck_assert_msg(err != NULL, "%s", problem.message);
        *err = problem;
        return NULL;
    }
    if (layout) {
        estimate_alloc(&r->estimate, layout, &r->arena);
        detection_alloc(&r->detection, layout, &r->arena);
        ck_assert(!r->arena.failed);
    }
    return r;
}

rig *rig_create(const char *yaml, const fade_layout *layout, fade_error *err)
{
    fade_error why = {0};
    const size_t size = strlen(yaml) + 128;
    char *text = malloc(size);
    ck_assert_ptr_nonnull(text);
    snprintf(text, size, "estimators: [%s]", yaml);
    settings *s = settings_load(&(settings_request){.text = text, .flags = LOAD_PLUGINS}, &why);
    if (!s && strstr(why.message, "among the detectors")) {
        /* The test hands a detector its channel, so any estimator that has all parts will do. */
        snprintf(text, size, "{estimators: [{plugin: probe, isolate: false}], detectors: [%s]}",
                 yaml);
        s = settings_load(&(settings_request){.text = text, .flags = LOAD_PLUGINS}, &why);
    }
    free(text);
    return start(s, layout, &why, err);
}

rig *rig_source(const char *yaml, fade_error *err)
{
    fade_error why = {0};
    settings *s = settings_load(&(settings_request){.text = yaml, .flags = LOAD_SOURCE}, &why);
    return start(s, NULL, &why, err);
}

const fade_plugin *rig_plugin(const rig *r)
{
    return &r->entry->module->plugin;
}

void *rig_state(const rig *r)
{
    return r->state;
}

const char *rig_warnings(const rig *r)
{
    return r->warnings;
}

const fade_estimate *rig_estimate(rig *r, const fade_frame *frame)
{
    fade_error err = {0};
    estimate_clear(&r->estimate, UINT32_MAX);
    const fade_status status = rig_plugin(r)->estimate(r->state, frame, &r->estimate, &err);
    ck_assert_msg(status == FADE_OK, "%s", err.message);
    const char *fault = estimate_fault(&r->estimate, r->context.layout);
    ck_assert_msg(!fault, "the plugin gave %s", fault);
    return &r->estimate;
}

const fade_detection *rig_detect(rig *r, const fade_frame *frame, const fade_estimate *channel)
{
    fade_error err = {0};
    detection_clear(&r->detection);
    const fade_status status = rig_plugin(r)->detect(r->state, frame, channel, &r->detection, &err);
    ck_assert_msg(status == FADE_OK, "%s", err.message);
    const char *fault = detection_fault(&r->detection, r->context.layout);
    ck_assert_msg(!fault, "the plugin gave %s", fault);
    return &r->detection;
}

double rig_figure(const rig *r, const char *name)
{
    const fade_plugin *p = rig_plugin(r);
    for (size_t i = 0; p->figure_names && p->figure_names[i]; i++) {
        if (strcmp(p->figure_names[i], name) == 0) {
            return p->kind == FADE_DETECTOR ? r->detection.figures[i] : r->estimate.figures[i];
        }
    }
    ck_abort_msg("%s has no figure %s", p->name, name);
    return NAN;
}

void rig_destroy(rig *r)
{
    if (!r) {
        return;
    }
    if (r->state) {
        rig_plugin(r)->destroy(r->state);
    }
    settings_release(r->settings);
    fade_arena_free(&r->arena);
    free(r);
}
