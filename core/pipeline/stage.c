#include "stage.h"
#include "system/clock.h"
#include "loader/buffers.h"

#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>

static _Thread_local const char *inside;

const char *running_plugin(void)
{
    return inside;
}

void set_running_plugin(const char *name)
{
    inside = name;
}

static void keep_warning(void *user, const char *message)
{
    stage *s = user;
    pthread_mutex_lock(&s->lock);
    snprintf(s->warning, sizeof s->warning, "%s", message);
    pthread_mutex_unlock(&s->lock);
}

bool stage_take_warning(stage *s, char *text, size_t size)
{
    pthread_mutex_lock(&s->lock);
    const bool any = s->warning[0] != '\0';
    if (any) {
        snprintf(text, size, "%s", s->warning);
        s->warning[0] = '\0';
    }
    pthread_mutex_unlock(&s->lock);
    return any;
}

static void set_state(stage *s, stage_state state)
{
    pthread_mutex_lock(&s->lock);
    s->state = state;
    pthread_cond_broadcast(&s->changed);
    pthread_mutex_unlock(&s->lock);
}

static bool allocate_jobs(stage *s)
{
    const fade_layout *layout = &s->station->scene.layout;
    s->jobs = fade_arena_alloc(&s->arena, s->depth, sizeof *s->jobs);
    if (s->entry->module->plugin.kind == FADE_ESTIMATOR) {
        estimate_alloc(&s->scratch, layout, &s->arena);
    }
    for (size_t i = 0; s->jobs && i < s->depth; i++) {
        estimate_alloc(&s->jobs[i].estimate, layout, &s->arena);
        if (s->entry->module->plugin.kind == FADE_DETECTOR) {
            detection_alloc(&s->jobs[i].detection, layout, &s->arena);
        }
    }
    return !s->arena.failed;
}

static void create_plugin(stage *s)
{
    const fade_plugin *plugin = &s->entry->module->plugin;
    fade_error_set(&s->fault, FADE_ERR_NOMEM, "it could not start; there may be too little memory");
    s->log = (fade_log){keep_warning, s};
    s->context = (fade_context){.struct_size = sizeof s->context,
                                .log = &s->log,
                                .layout = &s->station->scene.layout,
                                .every = (uint32_t)s->entry->every};
    inside = s->entry->name;
    s->instance =
        allocate_jobs(s) ? plugin->create(s->entry->config, &s->context, &s->fault) : NULL;
    s->lag = s->instance && plugin->kind == FADE_ESTIMATOR && plugin->lag_frames
                 ? plugin->lag_frames(s->instance)
                 : 0;
    inside = NULL;
    if (s->lag > MAX_LAG) {
        fade_error_set(&s->fault, FADE_ERR_UNSUPPORTED, "it lags by %u frames, and the limit is %d",
                       s->lag, MAX_LAG);
    } else if (s->instance) {
        s->meter = meter_create(plugin, &s->station->scene, &s->config->metrics, &s->fault);
    }
    set_state(s, s->meter ? STAGE_READY : STAGE_REFUSED);
}

static void destroy_plugin(stage *s)
{
    inside = s->entry->name;
    if (s->instance) {
        s->entry->module->plugin.destroy(s->instance);
    }
    inside = NULL;
}

static fade_status call_plugin(stage *s, job *j, fade_error *err)
{
    const fade_plugin *plugin = &s->entry->module->plugin;
    const fade_frame *frame = j->input ? &j->input->seen.frame : NULL;
    if (j->resets && plugin->reset) {
        plugin->reset(s->instance);
    }
    if (plugin->kind == FADE_DETECTOR) {
        detection_clear(&j->detection);
        return plugin->detect(s->instance, frame, plugin->parts ? &j->estimate : NULL,
                              &j->detection, err);
    }
    estimate_clear(&s->scratch,
                   j->described ? j->exports | meter_needs(s->meter, &j->described->seen) : 0);
    return plugin->estimate(s->instance, frame, &s->scratch, err);
}

static bool run_job(stage *s, job *j)
{
    const bool detector = s->entry->module->plugin.kind == FADE_DETECTOR;
    const fade_layout *layout = &s->station->scene.layout;
    const double began_s = now_s(), began_cpu_s = thread_cpu_s();
    fade_error err = {FADE_ERR_NUMERIC, "it returned an error without a message"};
    inside = s->entry->name;
    const fade_status status = call_plugin(s, j, &err);
    inside = NULL;
    j->cpu_s = thread_cpu_s() - began_cpu_s;
    const char *fault = status != FADE_OK || !j->described ? NULL
                        : detector                         ? detection_fault(&j->detection, layout)
                                                           : estimate_fault(&s->scratch, layout);
    if (status != FADE_OK || fault) {
        fade_error_set(&s->fault, FADE_ERR_NUMERIC, "%s%s", fault ? "it gave " : "",
                       fault ? fault : err.message);
        return false;
    }
    if (j->resets) {
        meter_reset(s->meter);
    }
    if (j->described && detector) {
        meter_add_detection(s->meter, &j->described->seen, &j->detection);
    } else if (j->described) {
        meter_add_estimate(s->meter, &j->described->seen, &s->scratch);
        estimate_copy(&j->estimate, &s->scratch, layout, j->exports);
    }
    if (j->described && (j->wants_report || j->wants_view)) {
        meter_report(s->meter, &j->report, j->wants_view ? &j->profile : NULL);
    }
    j->wall_s = now_s() - began_s;
    return true;
}

/* Called with the lock held. After a failure the jobs pass through untouched. */
static void run_next(stage *s)
{
    job *j = &s->jobs[s->finished % s->depth];
    const bool runs = s->state == STAGE_READY && !s->quits;
    pthread_mutex_unlock(&s->lock);
    j->done = runs && run_job(s, j);
    pthread_mutex_lock(&s->lock);
    s->state = runs && !j->done ? STAGE_FAILED : s->state;
    s->finished++;
    pthread_cond_broadcast(&s->changed);
}

static void *work(void *argument)
{
    stage *s = argument;
    /* A plugin that overflows its stack must still be named. */
    char signal_stack[1 << 16];
    stack_t before;
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, &before);
    prctl(PR_SET_NAME, s->entry->module->plugin.name); /* for top and debuggers */
    create_plugin(s);
    pthread_mutex_lock(&s->lock);
    while (!s->quits) {
        if (s->finished < s->submitted) {
            run_next(s);
        } else {
            pthread_cond_wait(&s->changed, &s->lock);
        }
    }
    pthread_mutex_unlock(&s->lock);
    destroy_plugin(s);
    sigaltstack(&before, NULL);
    pthread_mutex_lock(&s->lock);
    s->gone = true;
    pthread_cond_broadcast(&s->changed);
    pthread_mutex_unlock(&s->lock);
    return NULL;
}

stage *stage_start(settings *config, const plugin_entry *entry, station *where, bool threaded)
{
    enum { QUEUE_BYTES = 12 << 20 };
    fade_arena arena = {0};
    stage *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (!s) {
        return NULL;
    }
    const fade_layout *l = &where->scene.layout;
    const double job_bytes = 8.0 * (l->n_tx + 1) * l->n_rx * l->n_symbols * l->n_subcarriers;
    *s = (stage){.arena = arena,
                 .config = settings_hold(config),
                 .entry = entry,
                 .station = where,
                 .depth = threaded ? (size_t)fmax(2, fmin(QUEUE_BYTES / job_bytes, MAX_DEPTH)) : 1,
                 .wall_s = INFINITY};
    where->references++;
    pthread_mutex_init(&s->lock, NULL);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&s->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    s->threaded = threaded;
    if (!threaded || pthread_create(&s->thread, NULL, work, s) != 0) {
        s->threaded = false;
        create_plugin(s);
    }
    return s;
}

/* Called with the lock held. False once the time is up. */
static bool wait_until(stage *s, double deadline_s)
{
    if (isinf(deadline_s)) {
        return pthread_cond_wait(&s->changed, &s->lock) == 0;
    }
    const struct timespec when = to_timespec(deadline_s);
    return pthread_cond_timedwait(&s->changed, &s->lock, &when) == 0;
}

stage_state stage_await(stage *s, double wait_s)
{
    const double deadline_s = wait_s > 0 ? now_s() + wait_s : 0;
    pthread_mutex_lock(&s->lock);
    while (s->state == STAGE_STARTING && wait_s > 0 && wait_until(s, deadline_s)) {
    }
    const stage_state state = s->state;
    pthread_mutex_unlock(&s->lock);
    return state;
}

void stage_submit(stage *s)
{
    pthread_mutex_lock(&s->lock);
    s->submitted++;
    if (!s->threaded) {
        run_next(s);
    }
    pthread_mutex_unlock(&s->lock);
    pthread_cond_broadcast(&s->changed);
}

job *stage_finished(stage *s, double wait_s)
{
    if (s->collected == s->submitted) {
        return NULL;
    }
    const double deadline_s = wait_s > 0 ? now_s() + wait_s : 0;
    pthread_mutex_lock(&s->lock);
    while (s->finished == s->collected && wait_s > 0 && wait_until(s, deadline_s)) {
    }
    const bool ready = s->finished > s->collected;
    pthread_mutex_unlock(&s->lock);
    return ready ? &s->jobs[s->collected % s->depth] : NULL;
}

bool stage_stop(stage *s, double wait_s)
{
    const double deadline_s = now_s() + wait_s;
    pthread_mutex_lock(&s->lock);
    s->quits = true;
    pthread_cond_broadcast(&s->changed);
    while (s->threaded && !s->gone && wait_s > 0 && wait_until(s, deadline_s)) {
    }
    const bool gone = s->gone || !s->threaded;
    pthread_mutex_unlock(&s->lock);
    return gone;
}

void stage_free(stage *s)
{
    if (s->threaded) {
        pthread_join(s->thread, NULL);
    } else {
        destroy_plugin(s);
    }
    for (; s->collected < s->submitted; s->collected++) {
        station_give_back(s->station, s->jobs[s->collected % s->depth].input);
        station_give_back(s->station, s->jobs[s->collected % s->depth].described);
    }
    for (uint32_t i = 0; i < s->n_owed; i++) {
        station_give_back(s->station, s->owed[i]);
    }
    station_reserve(s->station, -(int64_t)s->slots);
    meter_destroy(s->meter);
    station_release(s->station);
    settings_release(s->config);
    pthread_cond_destroy(&s->changed);
    pthread_mutex_destroy(&s->lock);
    fade_arena_free(&s->arena);
}
