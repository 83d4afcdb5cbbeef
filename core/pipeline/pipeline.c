#include "pipeline.h"

#include "loader/buffers.h"
#include "system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* How long a live pipeline waits for a plugin to start, to finish its work, or to end. */
#define LIVE_WAIT_S 0.25
/* Past this much, streams are evicted before there are MAX_STREAMS, but FEWEST_STREAMS always fit.
 */
#define STREAM_BUDGET_BYTES 160e6
/* A live run meets new cells without end, so of those that have gone it keeps only a few. */
#define GONE_S 10.0
enum { FEWEST_STREAMS = 8, KEPT_WHEN_GONE = 2 };

struct pipeline {
    settings *config;
    schedule shared;
    const calibration *calibration; /* or NULL */
    worker *workers[MAX_PLUGINS];   /* beside config->plugins; NULL when switched off */
    /* In the order of their start. */
    frame_stream *streams[MAX_STREAMS];
    uint64_t ids[MAX_STREAMS];
    /* Live, by the clock. Otherwise a count, so that every run of a file evicts the same streams.
     */
    double last_used[MAX_STREAMS];
    size_t n_streams;
    uint64_t n_started, n_opened, latest_id;
};

static double patience_s(const pipeline *p)
{
    return p->shared.mode == RUN_LIVE ? LIVE_WAIT_S : INFINITY;
}

static worker *start_worker(pipeline *p, const plugin_entry *entry)
{
    worker *w =
        entry->enabled ? worker_start(p->config, entry, p->shared.mode != RUN_INLINE) : NULL;
    if (entry->enabled && !w) {
        p->shared.failures++;
        send_event(&p->shared.sink.events, "set_aside",
                   json_pack("{so}", "plugin", json_text(entry->name)),
                   "%s is set aside: no memory", entry->name);
    }
    return w;
}

pipeline *pipeline_create(settings *config, run_mode mode, const sink *to, fade_error *err)
{
    pipeline *p = calloc(1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pipeline");
        return NULL;
    }
    p->config = settings_hold(config);
    p->shared = (schedule){
        .mode = mode, .sink = *to, .window_frames = (uint64_t)config->metrics.window_frames};
    for (size_t i = 0; i < config->n_plugins; i++) {
        p->workers[i] = start_worker(p, &config->plugins[i]);
    }
    return p;
}

static void ignore_result(void *user, const result *r)
{
    (void)user, (void)r;
}

static void remove_stream(pipeline *p, size_t place)
{
    stream_destroy(p->streams[place]);
    for (p->n_streams--; place < p->n_streams; place++) {
        p->streams[place] = p->streams[place + 1];
        p->ids[place] = p->ids[place + 1];
        p->last_used[place] = p->last_used[place + 1];
    }
}

void pipeline_destroy(pipeline *p)
{
    if (!p) {
        return;
    }
    /* The sink may be gone by now. */
    p->shared.sink = (sink){.result = ignore_result};
    while (p->n_streams) {
        remove_stream(p, 0);
    }
    schedule_reap(&p->shared, patience_s(p));
    schedule_abandon(&p->shared);
    for (size_t i = 0; i < p->config->n_plugins; i++) {
        worker_release(p->workers[i]);
    }
    settings_release(p->config);
    free(p);
}

/* n_streams when there is none. */
static size_t place_of(const pipeline *p, uint64_t id)
{
    size_t place = 0;
    while (place < p->n_streams && p->ids[place] != id) {
        place++;
    }
    return place;
}

static const scene_facts *scene_at(const pipeline *p, size_t place)
{
    return frame_pool_scene(stream_frames(p->streams[place]));
}

/* Each plugin's queue holds some frames and their estimates, beside statistics of a few MB. */
static bool is_full(const pipeline *p)
{
    double bytes = 0;
    for (size_t place = 0; place < p->n_streams; place++) {
        bytes += (double)p->config->n_plugins *
                 (3e6 + 8 * layout_job_bytes(&scene_at(p, place)->layout));
    }
    return p->n_streams == MAX_STREAMS ||
           (p->n_streams >= FEWEST_STREAMS && bytes > STREAM_BUDGET_BYTES);
}

static void mark_used(pipeline *p, size_t place)
{
    p->last_used[place] = p->shared.mode == RUN_LIVE ? now_s() : (double)++p->n_opened;
}

static size_t count_gone(const pipeline *p)
{
    size_t count = 0;
    for (size_t place = 0; place < p->n_streams; place++) {
        count += p->shared.mode == RUN_LIVE && now_s() - p->last_used[place] > GONE_S;
    }
    return count;
}

static void evict_idlest(pipeline *p)
{
    size_t idlest = 0;
    for (size_t place = 1; place < p->n_streams; place++) {
        idlest = p->last_used[place] < p->last_used[idlest] ? place : idlest;
    }
    stream_gap(p->streams[idlest]);
    streams_collect_in_order(&p->streams[idlest], 1, true,
                             p->shared.mode == RUN_LIVE ? 0 : INFINITY);
    remove_stream(p, idlest);
    schedule_reap(&p->shared, p->shared.mode == RUN_LIVE ? 0 : INFINITY);
}

static void remark_on_array(const pipeline *p, const scene_facts *scene)
{
    const array_facts *array = &scene->array;
    if (array->spacing_wavelengths > WIDE_SPACING) {
        send_event(&p->shared.sink.events, "warning", json_pack("{ss}", "kind", "wide_spacing"),
                   "the antennas are %.2f wavelengths apart, over one half, so other directions "
                   "can look the same as the one reported",
                   array->spacing_wavelengths);
    }
}

static fade_status start_stream(pipeline *p, const frame_shape *shape, const source_facts *source,
                                fade_error *err)
{
    while (count_gone(p) > KEPT_WHEN_GONE) {
        evict_idlest(p);
    }
    if (is_full(p)) {
        evict_idlest(p);
    }
    frame_pool *frames = frame_pool_create(p->config, shape, source, err);
    if (!frames || frame_pool_calibrate(frames, p->calibration, err) != FADE_OK) {
        frame_pool_release(frames);
        return err->code;
    }
    frame_stream *s = stream_create(&p->shared, ++p->n_started, frames);
    if (!s) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the frames");
    }
    if (p->n_streams == 0) {
        remark_on_array(p, frame_pool_scene(frames));
    }
    p->ids[p->n_streams] = p->n_started;
    mark_used(p, p->n_streams);
    p->streams[p->n_streams++] = s;
    stream_set_workers(s, p->workers, p->config->n_plugins);
    /* A live input cannot wait long for each of many stations. */
    const bool is_brief = p->shared.mode == RUN_LIVE && p->n_streams > 1;
    return stream_await_plugins(s,
                                !is_brief         ? patience_s(p)
                                : p->shared.hurry ? 0
                                                  : LIVE_WAIT_S / 25,
                                err);
}

frame_buffer *pipeline_open(pipeline *p, frame_shape *shape, const source_facts *source,
                            fade_error *err)
{
    size_t place = place_of(p, shape->stream);
    for (size_t i = 0; place == p->n_streams && i < p->n_streams; i++) {
        place = same_shape(frame_pool_given_shape(stream_frames(p->streams[i])), shape) ? i : place;
    }
    if (place == p->n_streams) {
        if (start_stream(p, shape, source, err) != FADE_OK) {
            return NULL;
        }
        place = p->n_streams - 1;
    }
    p->latest_id = shape->stream = p->ids[place];
    mark_used(p, place);
    return stream_buffer(p->streams[place]);
}

void pipeline_submit(pipeline *p, const frame_shape *shape, const frame_facts *facts,
                     const reception *how)
{
    stream_submit(p->streams[place_of(p, shape->stream)], facts, how);
    if (p->shared.mode == RUN_LIVE) {
        pipeline_collect(p);
    } else {
        streams_collect_in_order(p->streams, p->n_streams, false, INFINITY);
    }
}

void pipeline_gap(pipeline *p, const frame_shape *shape)
{
    for (size_t place = 0; place < p->n_streams; place++) {
        if (!shape || shape->stream == p->ids[place]) {
            stream_gap(p->streams[place]);
        }
    }
    if (p->shared.mode != RUN_LIVE) {
        streams_collect_in_order(p->streams, p->n_streams, true, INFINITY);
    }
}

bool pipeline_collect(pipeline *p)
{
    bool more = false;
    for (size_t place = 0; place < p->n_streams; place++) {
        more = stream_collect(p->streams[place]) || more;
    }
    schedule_reap(&p->shared, 0);
    return more;
}

bool pipeline_is_retiring(const pipeline *p)
{
    return p->shared.retiring != NULL;
}

void pipeline_finish(pipeline *p)
{
    pipeline_gap(p, NULL);
    streams_collect_in_order(p->streams, p->n_streams, true, patience_s(p));
    for (size_t place = 0; place < p->n_streams; place++) {
        stream_summarise(p->streams[place]);
    }
}

void pipeline_end_streams(pipeline *p)
{
    pipeline_finish(p);
    while (p->n_streams) {
        remove_stream(p, 0);
    }
    schedule_reap(&p->shared, patience_s(p));
}

void pipeline_hurry(pipeline *p, bool hurry)
{
    p->shared.hurry = hurry;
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
    worker *before[MAX_PLUGINS];
    bool carried[MAX_PLUGINS] = {false};
    memcpy(before, p->workers, sizeof before);
    p->config = settings_hold(config);
    p->shared.window_frames = (uint64_t)config->metrics.window_frames;
    changes[0] = '\0';
    for (size_t i = 0; i < config->n_plugins; i++) {
        const plugin_entry *entry = &config->plugins[i];
        size_t k = 0;
        while (k < old->n_plugins && strcmp(old->plugins[k].name, entry->name) != 0) {
            k++;
        }
        const bool known = k < old->n_plugins;
        if (known && same_entry(&old->plugins[k], entry) && settings_same(old, config, "metrics")) {
            p->workers[i] = before[k];
            before[k] = NULL;
        } else {
            p->workers[i] = start_worker(p, entry);
            note_change(changes, size, verb_for(known ? &old->plugins[k] : NULL, entry),
                        entry->name);
        }
        if (known) {
            carried[k] = true;
        }
    }
    for (size_t place = 0; place < p->n_streams; place++) {
        stream_set_workers(p->streams[place], p->workers, config->n_plugins);
    }
    for (size_t k = 0; k < old->n_plugins; k++) {
        worker_release(before[k]);
        if (!carried[k]) {
            note_change(changes, size, "removed", old->plugins[k].name);
        }
    }
    settings_release(old);
}

fade_status pipeline_calibrate(pipeline *p, const calibration *c, fade_error *err)
{
    for (size_t place = 0; place < p->n_streams; place++) {
        if (frame_pool_calibrate(stream_frames(p->streams[place]), c, err) != FADE_OK) {
            while (place-- > 0) {
                frame_pool_calibrate(stream_frames(p->streams[place]), p->calibration, NULL);
            }
            return FADE_ERR_RANGE;
        }
    }
    p->calibration = c;
    pipeline_gap(p, NULL);
    return FADE_OK;
}

size_t pipeline_status(pipeline *p, uint64_t stream_id, plugin_status status[MAX_PLUGINS])
{
    for (size_t i = 0; i < p->config->n_plugins; i++) {
        status[i] = (plugin_status){.entry = &p->config->plugins[i],
                                    .fault = "",
                                    .cpu_s = NAN,
                                    .wall_s = NAN,
                                    .interval_s = NAN};
        for (size_t place = 0; place < p->n_streams; place++) {
            if (!stream_id || stream_id == p->ids[place]) {
                stream_add_status(p->streams[place], i, &status[i]);
            }
        }
    }
    return p->config->n_plugins;
}

void pipeline_await_plugins(pipeline *p)
{
    for (size_t place = 0; place < p->n_streams; place++) {
        stream_await_plugins(p->streams[place], INFINITY, NULL);
    }
}

const scene_facts *pipeline_scene(const pipeline *p, uint64_t stream_id)
{
    const size_t place = place_of(p, stream_id ? stream_id : p->latest_id);
    return place < p->n_streams ? scene_at(p, place) : NULL;
}

uint64_t pipeline_frames(const pipeline *p)
{
    return p->shared.n_frames;
}

uint32_t pipeline_failures(const pipeline *p)
{
    return p->shared.failures;
}
