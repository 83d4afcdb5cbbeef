#include "system/clock.h"
#include "internal.h"
#include "loader/buffers.h"

#include <math.h>
#include <string.h>

/* The longest that a live pipeline waits for a plugin that has been keeping up. */
#define PATIENCE_S 0.05
/* Until it has done this many, a plugin is taken to be quick. */
enum { WARM_UP_JOBS = 3 };

static void offer(pipeline *p, stage *s, frame_slot *frame, const fade_estimate *channel);

report_subject pipeline_subject(const stage *s)
{
    const scene_facts *scene = &s->station->scene;
    return (report_subject){s->entry->name, &s->entry->module->plugin, &scene->layout,
                            scene->shape.is_lte ? &scene->shape.cell : NULL};
}

static bool feeds(const stage *estimator, const stage *detector)
{
    return detector && detector->entry->channel &&
           strcmp(detector->entry->channel, estimator->entry->name) == 0;
}

double pipeline_interval_s(const pipeline *p, const stage *s)
{
    double frames = (double)s->entry->every;
    for (size_t i = 0; i < p->config->n_stages; i++) {
        frames *= p->stages[i] && feeds(p->stages[i], s) ? (double)p->stages[i]->entry->every : 1;
    }
    return frames * s->station->scene.layout.frame_period_s;
}

static void deliver(pipeline *p, stage *s, const job *j)
{
    const bool detector = s->entry->module->plugin.kind == FADE_DETECTOR;
    const result r = {.subject = pipeline_subject(s),
                      .scene = &s->station->scene,
                      .report = j->wants_report || j->wants_view ? &j->report : NULL,
                      .frame = &j->described->seen,
                      .estimate = detector ? NULL : &j->estimate,
                      .detection = detector ? &j->detection : NULL,
                      .profile = j->wants_view ? &j->profile : NULL,
                      .latency_s = now_s() - j->described->arrival_s};
    s->n_results++;
    p->sink.result(p->sink.user, &r);
    for (size_t i = 0; i < p->config->n_stages && !detector; i++) {
        stage *next = p->stages[i];
        const uint32_t needs = next ? next->entry->module->plugin.parts : 0;
        if (feeds(s, next) && (j->estimate.has & needs) == needs) {
            offer(p, next, j->described, &j->estimate);
        }
    }
}

static bool collect_one(pipeline *p, stage *s, double wait_s)
{
    const job *j = stage_finished(s, wait_s);
    if (!j) {
        return false;
    }
    if (j->done) {
        /* The first call is often slow, so the second replaces it. */
        const double weight = fmax(1 / fmax((double)s->collected, 1), fmin(0.02 + j->wall_s, 0.5));
        s->cpu_s += weight * (j->cpu_s - s->cpu_s);
        s->wall_s = weight == 1 ? j->wall_s : s->wall_s + weight * (j->wall_s - s->wall_s);
        s->total_cpu_s += j->cpu_s;
    }
    if (j->done && j->described) {
        deliver(p, s, j);
    }
    station_give_back(s->station, j->input);
    station_give_back(s->station, j->described);
    s->collected++;
    s->is_late = false;
    return true;
}

/* A slow plugin gets a short queue, so that what it shows is fresh. A quick one is worth a short
 * wait, since frames come in bursts. */
static bool make_room(pipeline *p, stage *s)
{
    if (p->mode != RUN_LIVE) {
        return s->submitted - s->collected < s->depth || collect_one(p, s, INFINITY);
    }
    const double budget_s = pipeline_interval_s(p, s);
    const bool quick = s->wall_s < budget_s;
    if (s->submitted - s->collected < (s->wall_s < 2 * budget_s + 2e-3 ? s->depth : 2)) {
        return true;
    }
    const bool waits = (quick || s->collected < WARM_UP_JOBS) && !s->is_late && !p->hurry;
    const bool room = collect_one(p, s, waits ? PATIENCE_S : 0);
    s->is_late = !room && (waits || s->is_late);
    return room;
}

static frame_slot *oldest_owed(stage *s)
{
    frame_slot *oldest = s->owed[0];
    memmove(s->owed, s->owed + 1, --s->n_owed * sizeof(frame_slot *));
    return oldest;
}

/* A search for the lock makes a pause, so a view would nearly always fall on the first frame after
 * a gap, which has the poorest figures. It is worth a short wait for a full window. */
static bool is_view_due(const pipeline *p, const stage *s)
{
    const bool settled = s->n_since_gap >= (uint64_t)p->config->metrics.window_frames;
    return p->sink.view_every_s > 0 &&
           now_s() >= s->view_due_s + (settled ? 0 : p->sink.view_every_s);
}

static void submit(pipeline *p, stage *s, frame_slot *frame, const fade_estimate *channel)
{
    job *j = &s->jobs[s->submitted % s->depth];
    j->input = frame;
    j->resets = frame && frame->epoch != s->epoch && s->submitted > 0;
    if (frame) {
        s->epoch = frame->epoch;
        frame->references += 2;
        s->owed[s->n_owed++] = frame;
    }
    j->described = !frame || s->n_owed > s->lag ? oldest_owed(s) : NULL;
    j->tick = p->n_frames;
    j->wants_report = p->sink.wants_reports;
    s->n_since_gap = (j->resets ? 0 : s->n_since_gap) + (j->described != NULL);
    j->wants_view = j->described && is_view_due(p, s);
    s->view_due_s = j->wants_view ? now_s() + p->sink.view_every_s : s->view_due_s;
    j->exports = j->wants_view ? UINT32_MAX : p->sink.parts;
    for (size_t i = 0; i < p->config->n_stages; i++) {
        if (feeds(s, p->stages[i])) {
            j->exports |= p->stages[i]->entry->module->plugin.parts | FADE_HAS_PATHS;
        }
    }
    if (channel) {
        estimate_copy(&j->estimate, channel, &s->station->scene.layout,
                      s->entry->module->plugin.parts | FADE_HAS_PATHS);
    }
    stage_submit(s);
    if (!s->threaded) {
        collect_one(p, s, 0);
    }
}

static void offer(pipeline *p, stage *s, frame_slot *frame, const fade_estimate *channel)
{
    /* Counting by the frame's index puts a plugin added later on the same frames as the others. A
     * detector counts the channels that it is offered. */
    if (!pipeline_check(p, s) ||
        (channel ? s->phase++ : frame->seen.frame.index) % (uint64_t)s->entry->every) {
        return;
    }
    if (make_room(p, s)) {
        submit(p, s, frame, channel);
    } else {
        s->n_skipped++;
    }
}

frame_slot *pipeline_slot(pipeline *p)
{
    if (!p->slot && p->station) {
        p->slot = station_take(p->station);
    }
    return p->slot;
}

/* In the order of submission, and a fixed number of frames behind, so that every run of a file
 * writes its lines in the same order. */
static void collect_in_order(pipeline *p, bool all, double wait_s)
{
    for (;;) {
        stage *first = NULL;
        uint64_t tick = UINT64_MAX;
        for (size_t i = 0; i < p->config->n_stages; i++) {
            stage *s = p->stages[i];
            if (s && s->collected < s->submitted && !s->is_late &&
                s->jobs[s->collected % s->depth].tick < tick) {
                first = s;
                tick = s->jobs[s->collected % s->depth].tick;
            }
        }
        if (!first || (!all && tick + first->depth > p->n_frames)) {
            return;
        }
        first->is_late = !collect_one(p, first, wait_s);
    }
}

void pipeline_drain(pipeline *p, double wait_s)
{
    for (size_t i = 0; i < p->config->n_stages; i++) {
        if (p->stages[i]) {
            p->stages[i]->is_late = false;
        }
    }
    collect_in_order(p, true, wait_s);
}

bool pipeline_collect(pipeline *p)
{
    bool more = false;
    for (size_t i = 0; i < p->config->n_stages; i++) {
        stage *s = p->stages[i];
        while (s && collect_one(p, s, 0)) {
        }
        more = more || (s && (pipeline_check(p, s), s->collected < s->submitted));
    }
    for (stage **link = &p->retiring; *link;) {
        stage *s = *link;
        if (stage_stop(s, 0)) {
            *link = s->next;
            stage_free(s);
        } else {
            link = &s->next;
        }
    }
    return more;
}

void pipeline_submit(pipeline *p, const frame_facts *facts, const char *bearing_obstacle,
                     double arrival_s)
{
    frame_slot *frame = p->slot;
    station_finish(p->station, frame, facts);
    frame->seen.frame.index = p->n_frames;
    frame->seen.bearing_obstacle = bearing_obstacle;
    frame->epoch = p->epoch;
    frame->arrival_s = arrival_s;
    for (size_t i = 0; i < p->config->n_stages; i++) {
        if (p->stages[i] && !p->stages[i]->entry->channel) {
            offer(p, p->stages[i], frame, NULL);
        }
    }
    p->n_frames++;
    p->slot = NULL;
    station_give_back(p->station, frame);
    if (p->mode == RUN_LIVE) {
        pipeline_collect(p);
    } else {
        collect_in_order(p, false, INFINITY);
    }
}

void pipeline_gap(pipeline *p)
{
    for (size_t i = 0; i < p->config->n_stages; i++) {
        stage *s = p->stages[i];
        while (s && s->n_owed && make_room(p, s)) {
            submit(p, s, NULL, NULL);
        }
        /* After one flush is left out, the next would describe the wrong frame. */
        while (s && s->n_owed) {
            station_give_back(s->station, oldest_owed(s));
            s->n_skipped++;
        }
    }
    if (p->mode != RUN_LIVE) {
        pipeline_drain(p, INFINITY);
    }
    p->epoch++;
}

void pipeline_hurry(pipeline *p, bool hurry)
{
    p->hurry = hurry;
}
