/* A stream's plugins, from their start to their summaries and their end. */
#include "lane.h"

#include "metrics/mean_profile.h"
#include "system/clock.h"

#include <math.h>
#include <stdlib.h>

static void set_aside(schedule *shared, const char *name, const char *why)
{
    shared->failures++;
    send_event(&shared->sink.events, "set_aside", json_pack("{so}", "plugin", json_text(name)),
               "%s is set aside: %s", name, why);
}

bool lane_check(lane *l)
{
    char warning[512];
    const char *name = l->entry->name;
    const plugin_state state = instance_await(l->instance, 0);
    while (instance_take_warning(l->instance, warning, sizeof warning)) {
        send_event(&l->stream->shared->sink.events, "warning",
                   json_pack("{ssso}", "kind", "plugin", "plugin", json_text(name)), "%s: %s", name,
                   warning);
    }
    if (state == PLUGIN_READY && l->slots == 0 && !l->announced) {
        /* Each job holds its frame and the one that it describes. */
        const uint32_t lag = instance_lag(l->instance);
        const uint32_t slots = (uint32_t)instance_depth(l->instance) * (lag ? 2 : 1) + lag;
        l->slots = frame_pool_reserve(l->frames, slots) ? slots : 0;
    }
    const bool broken = state > PLUGIN_READY || (state == PLUGIN_READY && l->slots == 0);
    if (broken && !l->announced) {
        l->announced = true;
        set_aside(l->stream->shared, name,
                  state == PLUGIN_READY ? "no memory for its frames"
                                        : instance_fault(l->instance)->message);
    }
    return state == PLUGIN_READY && !broken;
}

static void summarise(lane *l)
{
    const sink *to = &l->stream->shared->sink;
    report summary;
    mean_profile room;
    mean_profile *profile =
        to->wants_mean_profiles && l->entry->about->kind == FADE_ESTIMATOR ? &room : NULL;
    if (lane_check(l) && l->n_results > l->n_summarised &&
        instance_summary(l->instance, &summary, profile)) {
        result r = lane_result(l, &summary);
        r.mean_profile = profile;
        to->result(to->user, &r);
        l->n_summarised = UINT64_MAX;
    }
}

void stream_summarise(frame_stream *s)
{
    for (size_t i = 0; i < s->n_lanes; i++) {
        if (s->lanes[i]) {
            summarise(s->lanes[i]);
        }
    }
}

static void retire(lane *l)
{
    schedule *shared = l->stream->shared;
    summarise(l);
    instance_stop(l->instance, 0);
    l->stream = NULL;
    l->next = shared->retiring;
    shared->retiring = l;
}

void schedule_reap(schedule *shared, double wait_s)
{
    const double deadline_s = wait_s > 0 ? now_s() + wait_s : 0;
    for (lane **link = &shared->retiring; *link;) {
        lane *l = *link;
        if (!instance_stop(l->instance, wait_s > 0 ? deadline_s - now_s() : 0)) {
            link = &l->next;
            continue;
        }
        *link = l->next;
        while (l->n_owed) {
            frame_pool_give_back(l->frames, lane_oldest_owed(l));
        }
        frame_pool_reserve(l->frames, -(int64_t)l->slots);
        instance_free(l->instance);
        free(l);
    }
}

void schedule_abandon(schedule *shared)
{
    /* Their threads still use them, so they are no leak, and a leak checker is to see that. */
    static lane *_Atomic abandoned;
    while (shared->retiring) {
        lane *l = shared->retiring;
        shared->retiring = l->next;
        l->next = atomic_exchange(&abandoned, l);
    }
}

static lane *start_lane(frame_stream *s, worker *w)
{
    lane *l = calloc(1, sizeof *l);
    instance *started = l ? instance_start(w, s->frames) : NULL;
    if (!started) {
        free(l);
        set_aside(s->shared, worker_entry(w)->name, "no memory");
        return NULL;
    }
    *l = (lane){.stream = s,
                .worker = w,
                .entry = worker_entry(w),
                .frames = s->frames,
                .instance = started,
                .wall_s = INFINITY};
    return l;
}

void stream_set_workers(frame_stream *s, worker *const *workers, size_t count)
{
    lane *kept[MAX_PLUGINS] = {NULL};
    for (size_t k = 0; k < s->n_lanes; k++) {
        size_t i = 0;
        while (s->lanes[k] && i < count && workers[i] != s->lanes[k]->worker) {
            i++;
        }
        if (s->lanes[k] && i < count) {
            kept[i] = s->lanes[k];
        } else if (s->lanes[k]) {
            retire(s->lanes[k]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        s->lanes[i] = kept[i] || !workers[i] ? kept[i] : start_lane(s, workers[i]);
    }
    s->n_lanes = count;
}

fade_status stream_await_plugins(frame_stream *s, double wait_s, fade_error *err)
{
    for (size_t i = 0; i < s->n_lanes; i++) {
        lane *l = s->lanes[i];
        if (l && instance_await(l->instance, wait_s) == PLUGIN_REFUSED &&
            s->shared->mode != RUN_LIVE) {
            const fade_error *fault = instance_fault(l->instance);
            l->announced = true;
            return fade_error_set(err,
                                  fault->code == FADE_ERR_NOMEM ? FADE_ERR_NOMEM : FADE_ERR_RANGE,
                                  "%s cannot run here: %s", l->entry->name, fault->message);
        }
    }
    return FADE_OK;
}

frame_stream *stream_create(schedule *shared, uint64_t id, frame_pool *frames)
{
    frame_stream *s = calloc(1, sizeof *s);
    if (s) {
        /* So the frames of streams that follow each other count on. */
        *s =
            (frame_stream){.shared = shared, .id = id, .index = shared->n_frames, .frames = frames};
    } else {
        frame_pool_release(frames);
    }
    return s;
}

void stream_destroy(frame_stream *s)
{
    stream_set_workers(s, NULL, 0);
    frame_pool_give_back(s->frames, s->slot);
    frame_pool_release(s->frames);
    free(s);
}

frame_pool *stream_frames(const frame_stream *s)
{
    return s->frames;
}

void stream_add_status(frame_stream *s, size_t index, plugin_status *status)
{
    const lane *l = s->lanes[index];
    if (l) {
        status->state = instance_await(l->instance, 0);
        status->fault = status->state > PLUGIN_READY ? instance_fault(l->instance)->message : "";
        status->lag = status->state == PLUGIN_READY ? instance_lag(l->instance) : 0;
        status->n_results += l->n_results;
        status->n_skipped += l->n_skipped;
        status->total_cpu_s += l->total_cpu_s;
        status->cpu_s = l->n_results ? l->cpu_s : status->cpu_s;
        status->wall_s = l->n_results ? l->wall_s : status->wall_s;
        status->interval_s = lane_interval_s(l);
    }
}
