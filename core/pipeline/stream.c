/* A stream's frames on their way to the plugins, and the results on their way back. */
#include "lane.h"

#include "loader/buffers.h"
#include "system/clock.h"

#include <math.h>
#include <string.h>

/* The longest that a live pipeline waits for a plugin that has been keeping up. */
#define PATIENCE_S 0.05
/* Until it has done this many, a plugin is taken to be quick. */
enum { WARM_UP_JOBS = 3 };

static void offer(lane *l, frame_slot *frame, const fade_estimate *channel);

static bool feeds(const lane *estimator, const lane *detector)
{
    return estimator && detector && detector->entry->channel &&
           strcmp(detector->entry->channel, estimator->entry->name) == 0;
}

double lane_interval_s(const lane *l)
{
    const frame_stream *s = l->stream;
    double frames = (double)l->entry->every;
    for (size_t i = 0; i < s->n_lanes; i++) {
        frames *= feeds(s->lanes[i], l) ? (double)s->lanes[i]->entry->every : 1;
    }
    return frames * frame_pool_scene(l->frames)->layout.frame_period_s;
}

result lane_result(const lane *l, const report *figures)
{
    const scene_facts *scene = frame_pool_scene(l->frames);
    return (result){.subject = {l->entry->name, l->entry->about, &scene->layout, &scene->shape},
                    .scene = scene,
                    .stream = l->stream->id,
                    .received = l->first_received,
                    .report = figures};
}

static void deliver(lane *l, const job *j)
{
    const frame_stream *s = l->stream;
    const bool detector = l->entry->about->kind == FADE_DETECTOR;
    result r = lane_result(l, j->wants_report || j->wants_view ? &j->report : NULL);
    r.received = j->described->received;
    r.is_reported = j->wants_report;
    r.frame = &j->described->seen;
    r.estimate = detector ? NULL : &j->estimate;
    r.detection = detector ? &j->detection : NULL;
    r.profile = j->wants_view ? &j->profile : NULL;
    r.latency_s = now_s() - j->described->arrival_s;
    l->first_received = l->n_results++ ? l->first_received : r.received;
    s->shared->sink.result(s->shared->sink.user, &r);
    for (size_t i = 0; i < s->n_lanes && !detector; i++) {
        lane *next = s->lanes[i];
        if (feeds(l, next) &&
            (j->estimate.has & next->entry->about->parts) == next->entry->about->parts) {
            offer(next, j->described, &j->estimate);
        }
    }
}

static bool collect_one(lane *l, double wait_s)
{
    const job *j = instance_finished(l->instance, wait_s);
    if (!j) {
        return false;
    }
    if (j->done) {
        /* The first call is often slow, so the second replaces it. */
        const double weight =
            fmax(1 / fmax((double)l->n_collected, 1), fmin(0.02 + j->wall_s, 0.5));
        l->cpu_s += weight * (j->cpu_s - l->cpu_s);
        l->wall_s = weight == 1 ? j->wall_s : l->wall_s + weight * (j->wall_s - l->wall_s);
        l->total_cpu_s += j->cpu_s;
    }
    if (j->done && j->described) {
        deliver(l, j);
    }
    instance_collect(l->instance);
    l->n_collected++;
    l->is_late = false;
    return true;
}

/* A slow plugin gets a short queue, so that what it shows is fresh. A quick one is worth a short
 * wait, since frames come in bursts. */
static bool make_room(lane *l)
{
    const schedule *shared = l->stream->shared;
    const size_t pending = instance_pending(l->instance), depth = instance_depth(l->instance);
    if (shared->mode != RUN_LIVE) {
        return pending < depth || collect_one(l, INFINITY);
    }
    const double budget_s = lane_interval_s(l);
    if (pending < depth && (pending < 2 || l->wall_s < 2 * budget_s + 2e-3)) {
        return true;
    }
    const bool waits =
        (l->wall_s < budget_s || l->n_collected < WARM_UP_JOBS) && !l->is_late && !shared->hurry;
    const bool room = collect_one(l, waits ? PATIENCE_S : 0);
    l->is_late = !room && (waits || l->is_late);
    return room;
}

frame_slot *lane_oldest_owed(lane *l)
{
    frame_slot *oldest = l->owed[0];
    memmove(l->owed, l->owed + 1, --l->n_owed * sizeof(frame_slot *));
    return oldest;
}

/* A search for the lock makes a pause, so a view would nearly always fall on the first frame after
 * a gap, which has the poorest figures. It is worth a short wait for a full window. */
static bool is_view_due(const lane *l)
{
    const schedule *shared = l->stream->shared;
    const double every_s = shared->sink.view_every_s;
    return every_s > 0 &&
           now_s() >= l->view_due_s + (l->n_since_gap >= shared->window_frames ? 0 : every_s);
}

/* Whether this is the last frame of one of the sink's intervals, or the first after one. */
static bool ends_interval(lane *l, double time_s)
{
    const double every_s = l->stream->shared->sink.report_every_s;
    if (!(every_s > 0)) {
        return true;
    }
    /* By the frames' middles, which no error in timing moves across a boundary. */
    const double middle_s = time_s + lane_interval_s(l) / 2, next_s = middle_s + lane_interval_s(l);
    l->interval_end_s =
        l->interval_end_s != 0 ? l->interval_end_s : (floor(middle_s / every_s) + 1) * every_s;
    const bool ends = next_s >= l->interval_end_s;
    l->interval_end_s = ends ? (floor(next_s / every_s) + 1) * every_s : l->interval_end_s;
    return ends;
}

static void submit(lane *l, frame_slot *frame, const fade_estimate *channel)
{
    const frame_stream *s = l->stream;
    const sink *to = &s->shared->sink;
    job *j = instance_next_job(l->instance);
    j->input = frame;
    j->resets = frame && frame->epoch != l->epoch && l->n_submitted > 0;
    if (frame) {
        l->epoch = frame->epoch;
        frame->references += 2;
        l->owed[l->n_owed++] = frame;
    }
    j->described = !frame || l->n_owed > instance_lag(l->instance) ? lane_oldest_owed(l) : NULL;
    j->tick = s->shared->n_frames;
    j->wants_report =
        to->wants_reports && j->described && ends_interval(l, j->described->seen.frame.time_s);
    l->n_since_gap = (j->resets ? 0 : l->n_since_gap) + (j->described != NULL);
    j->wants_view = j->described && is_view_due(l);
    l->view_due_s = j->wants_view ? now_s() + to->view_every_s : l->view_due_s;
    j->exports = j->wants_view ? UINT32_MAX : to->parts;
    for (size_t i = 0; i < s->n_lanes; i++) {
        j->exports |= feeds(l, s->lanes[i]) ? s->lanes[i]->entry->about->parts | FADE_HAS_PATHS : 0;
    }
    if (channel) {
        estimate_copy(&j->estimate, channel, &frame_pool_scene(l->frames)->layout,
                      l->entry->about->parts | FADE_HAS_PATHS);
    }
    l->n_submitted++;
    instance_submit(l->instance);
    if (instance_depth(l->instance) == 1) {
        collect_one(l, 0);
    }
}

static bool reads_only_pilots(const lane *l)
{
    return l->entry->about->traits & FADE_READS_ONLY_PILOTS;
}

static void offer(lane *l, frame_slot *frame, const fade_estimate *channel)
{
    /* Such a frame was begun before this plugin was added. */
    if (frame->seen.facts.is_partial && !reads_only_pilots(l)) {
        return;
    }
    /* Counting by the frame's index puts a plugin added later on the same frames as the others. A
     * detector counts the channels that it is offered. */
    if (!lane_check(l) ||
        (channel ? l->n_offered++ : frame->seen.frame.index) % (uint64_t)l->entry->every) {
        return;
    }
    if (make_room(l)) {
        submit(l, frame, channel);
    } else {
        l->n_skipped++;
    }
}

static bool pilots_suffice(const frame_stream *s)
{
    bool suffice = s->shared->sink.ignores_grid;
    for (size_t i = 0; i < s->n_lanes; i++) {
        suffice = suffice && (!s->lanes[i] || reads_only_pilots(s->lanes[i]));
    }
    return suffice;
}

frame_buffer *stream_buffer(frame_stream *s)
{
    s->slot = s->slot ? s->slot : frame_pool_take(s->frames, pilots_suffice(s));
    return &s->slot->buffer;
}

void stream_submit(frame_stream *s, const frame_facts *facts, const reception *how)
{
    frame_slot *frame = s->slot;
    frame_pool_finish(s->frames, frame, facts);
    frame->seen.frame.index = s->index++;
    frame->seen.bearing_obstacle = how->bearing_obstacle;
    frame->epoch = s->epoch;
    frame->arrival_s = how->arrival_s;
    frame->received = how->received;
    const sink *to = &s->shared->sink;
    if (to->frame) {
        const scene_facts *scene = frame_pool_scene(s->frames);
        to->frame(to->user, &(result){.subject = {.layout = &scene->layout, .shape = &scene->shape},
                                      .scene = scene,
                                      .stream = s->id,
                                      .received = how->received,
                                      .frame = &frame->seen});
    }
    for (size_t i = 0; i < s->n_lanes; i++) {
        if (s->lanes[i] && !s->lanes[i]->entry->channel) {
            offer(s->lanes[i], frame, NULL);
        }
    }
    s->shared->n_frames++;
    s->slot = NULL;
    frame_pool_give_back(s->frames, frame);
}

void stream_gap(frame_stream *s)
{
    for (size_t i = 0; i < s->n_lanes; i++) {
        lane *l = s->lanes[i];
        while (l && l->n_owed && make_room(l)) {
            submit(l, NULL, NULL);
        }
        /* After one flush is left out, the next would describe the wrong frame. */
        while (l && l->n_owed) {
            frame_pool_give_back(s->frames, lane_oldest_owed(l));
            l->n_skipped++;
        }
    }
    s->epoch++;
}

bool stream_collect(frame_stream *s)
{
    bool more = false;
    for (size_t i = 0; i < s->n_lanes; i++) {
        lane *l = s->lanes[i];
        if (l) {
            while (collect_one(l, 0)) {
            }
            lane_check(l);
            more = more || instance_pending(l->instance);
        }
    }
    return more;
}

/* So every run of a file writes its lines in the same order. */
void streams_collect_in_order(frame_stream *const *streams, size_t count, bool all, double wait_s)
{
    for (bool is_first_pass = true;; is_first_pass = false) {
        lane *first = NULL;
        uint64_t tick = UINT64_MAX;
        for (frame_stream *const *s = streams; s < streams + count; s++) {
            for (size_t i = 0; i < (*s)->n_lanes; i++) {
                lane *l = (*s)->lanes[i];
                if (l && all && is_first_pass) {
                    l->is_late = false;
                }
                if (l && instance_pending(l->instance) && !l->is_late &&
                    instance_oldest_tick(l->instance) < tick) {
                    first = l;
                    tick = instance_oldest_tick(l->instance);
                }
            }
        }
        if (!first ||
            (!all && tick + instance_depth(first->instance) > first->stream->shared->n_frames)) {
            return;
        }
        first->is_late = !collect_one(first, wait_s);
    }
}
