#include "system/clock.h"
#include "internal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* How long a live pipeline waits for a plugin to start, to finish its work, or to end. */
#define LIVE_WAIT_S 0.25

pipeline *pipeline_create(settings *config, run_mode mode, const sink *to, fade_error *err)
{
    pipeline *p = calloc(1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pipeline");
        return NULL;
    }
    p->config = settings_hold(config);
    p->mode = mode;
    p->sink = *to;
    return p;
}

static double patience_s(const pipeline *p)
{
    return p->mode == RUN_LIVE ? LIVE_WAIT_S : INFINITY;
}

static void retire(pipeline *p, stage *s)
{
    if (s) {
        stage_stop(s, 0);
        s->next = p->retiring;
        p->retiring = s;
    }
}

static void end_layout(pipeline *p)
{
    for (size_t i = 0; i < p->config->n_stages; i++) {
        retire(p, p->stages[i]);
        p->stages[i] = NULL;
    }
    const double deadline_s = now_s() + patience_s(p);
    for (stage *s = p->retiring; s; s = s->next) {
        stage_stop(s, deadline_s - now_s());
    }
    pipeline_collect(p);
    if (p->station) {
        station_give_back(p->station, p->slot);
        station_release(p->station);
    }
    p->station = NULL;
    p->slot = NULL;
}

void pipeline_destroy(pipeline *p)
{
    if (p) {
        end_layout(p);
        settings_release(p->config);
        free(p);
    }
}

bool pipeline_check(pipeline *p, stage *s)
{
    char warning[512];
    const char *name = s->entry->name;
    const stage_state state = stage_await(s, 0);
    if (stage_take_warning(s, warning, sizeof warning)) {
        sink_event(&p->sink, "warning",
                   json_pack("{ssso}", "kind", "plugin", "plugin", json_text(name)), "%s: %s", name,
                   warning);
    }
    if (state == STAGE_READY && s->slots == 0 && !s->announced) {
        /* Each job holds its frame and the one that it describes. */
        const uint32_t slots = (uint32_t)s->depth * (s->lag ? 2 : 1) + s->lag;
        s->slots = station_reserve(s->station, slots) ? slots : 0;
    }
    const bool broken = state > STAGE_READY || (state == STAGE_READY && s->slots == 0);
    if (broken && !s->announced) {
        s->announced = true;
        p->failures++;
        sink_event(&p->sink, "set_aside", json_pack("{so}", "plugin", json_text(name)),
                   "%s is set aside: %s", name,
                   state == STAGE_READY ? "no memory for its frames" : s->fault.message);
    }
    return state == STAGE_READY && !broken;
}

static stage *start(pipeline *p, const plugin_entry *entry)
{
    if (!entry->enabled || !p->station) {
        return NULL;
    }
    stage *s = stage_start(p->config, entry, p->station, p->mode != RUN_INLINE);
    if (!s) {
        p->failures++;
        sink_event(&p->sink, "set_aside", json_pack("{so}", "plugin", json_text(entry->name)),
                   "%s is set aside: no memory", entry->name);
    }
    return s;
}

void pipeline_finish(pipeline *p)
{
    pipeline_gap(p);
    pipeline_drain(p, patience_s(p));
    for (size_t i = 0; i < p->config->n_stages; i++) {
        stage *s = p->stages[i];
        report summary;
        if (s && pipeline_check(p, s) && s->collected == s->submitted &&
            meter_summary(s->meter, &summary)) {
            p->sink.result(p->sink.user, &(result){.subject = pipeline_subject(s),
                                                   .scene = &s->station->scene,
                                                   .report = &summary});
        }
    }
}

static void remark_on_array(const pipeline *p)
{
    const array_facts *array = &p->station->scene.array;
    if (array->spacing_wavelengths > WIDE_SPACING) {
        sink_event(&p->sink, "warning", json_pack("{ss}", "kind", "wide_spacing"),
                   "the antennas are %.2f wavelengths apart, over one half, so other directions "
                   "can look the same as the one reported",
                   array->spacing_wavelengths);
    }
}

fade_status pipeline_reshape(pipeline *p, const frame_shape *shape, const source_facts *source,
                             fade_error *err)
{
    pipeline_finish(p);
    end_layout(p);
    p->station = station_create(p->config, shape, source, err);
    if (!p->station || station_calibrate(p->station, &p->calibration, err) != FADE_OK) {
        return p->station ? FADE_ERR_RANGE : FADE_ERR_NOMEM;
    }
    remark_on_array(p);
    for (size_t i = 0; i < p->config->n_stages; i++) {
        p->stages[i] = start(p, &p->config->stages[i]);
    }
    for (size_t i = 0; i < p->config->n_stages; i++) {
        stage *s = p->stages[i];
        if (s && stage_await(s, patience_s(p)) == STAGE_REFUSED && p->mode != RUN_LIVE) {
            s->announced = true;
            return fade_error_set(err,
                                  s->fault.code == FADE_ERR_NOMEM ? FADE_ERR_NOMEM : FADE_ERR_RANGE,
                                  "%s cannot run here: %s", s->entry->name, s->fault.message);
        }
    }
    return FADE_OK;
}

static bool same_entry(const plugin_entry *a, const plugin_entry *b)
{
    return node_equal(a->node, b->node) && a->module->stamp == b->module->stamp &&
           strcmp(a->channel ? a->channel : "", b->channel ? b->channel : "") == 0;
}

static const char *verb_for(const plugin_entry *before, const plugin_entry *after)
{
    if (!before) {
        return "added";
    }
    if (before->enabled == after->enabled) {
        return after->enabled ? "restarted" : "changed";
    }
    return after->enabled ? "started" : "stopped";
}

static void note_change(char *changes, size_t size, const char *verb, const char *name)
{
    const size_t used = strlen(changes);
    snprintf(changes + used, size - used, "%s%s %s", used ? ", " : "", verb, name);
}

void pipeline_configure(pipeline *p, settings *config, char *changes, size_t size)
{
    settings *old = p->config;
    stage *before[MAX_STAGES];
    bool carried[MAX_STAGES] = {false};
    memcpy(before, p->stages, sizeof before);
    memset(p->stages, 0, sizeof p->stages);
    p->config = settings_hold(config);
    changes[0] = '\0';
    for (size_t i = 0; i < config->n_stages; i++) {
        const plugin_entry *entry = &config->stages[i];
        size_t k = 0;
        while (k < old->n_stages && strcmp(old->stages[k].name, entry->name) != 0) {
            k++;
        }
        const bool known = k < old->n_stages;
        if (known && same_entry(&old->stages[k], entry) && settings_same(old, config, "metrics")) {
            p->stages[i] = before[k];
            before[k] = NULL;
        } else {
            p->stages[i] = start(p, entry);
            note_change(changes, size, verb_for(known ? &old->stages[k] : NULL, entry),
                        entry->name);
        }
        if (known) {
            carried[k] = true;
        }
    }
    for (size_t k = 0; k < old->n_stages; k++) {
        retire(p, before[k]);
        if (!carried[k]) {
            note_change(changes, size, "removed", old->stages[k].name);
        }
    }
    settings_release(old);
}

fade_status pipeline_calibrate(pipeline *p, const calibration *c, fade_error *err)
{
    if (p->station && station_calibrate(p->station, c, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    p->calibration = *c;
    pipeline_gap(p);
    return FADE_OK;
}

size_t pipeline_status(pipeline *p, stage_status status[MAX_STAGES])
{
    for (size_t i = 0; i < p->config->n_stages; i++) {
        stage *s = p->stages[i];
        status[i] = (stage_status){&p->config->stages[i], s, s ? stage_await(s, 0) : STAGE_STARTING,
                                   s ? pipeline_interval_s(p, s) : NAN};
    }
    return p->config->n_stages;
}

const scene_facts *pipeline_scene(const pipeline *p)
{
    return p->station ? &p->station->scene : NULL;
}

uint64_t pipeline_frames(const pipeline *p)
{
    return p->n_frames;
}

uint32_t pipeline_failures(const pipeline *p)
{
    return p->failures;
}
