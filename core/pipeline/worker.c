#include "instance.h"

#include "loader/buffers.h"
#include "loader/child.h"
#include "system/clock.h"

#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>

/* A queue rides out a burst of frames, and stays within the last cache. */
enum { MAX_DEPTH = 16, QUEUE_BYTES = 12 << 20 };
/* Once the host is asked to stop, it waits this long in all for one worker. */
#define STOPPING_PATIENCE_S 1.0
#define STOP_POLL_S 0.1

static atomic_uint n_inline_begun, n_inline_ended;

/* Where the link to the instance to serve next is: one to start or stop, or else the one with the
 * oldest job. NULL when there is nothing to do. */
static instance **next_to_serve(worker *w)
{
    instance **best = NULL;
    uint64_t oldest = UINT64_MAX;
    for (instance **link = &w->instances; *link; link = &(*link)->next) {
        const instance *i = *link;
        if (i->quits || i->state == PLUGIN_STARTING) {
            return link;
        }
        if (i->finished < i->submitted && i->jobs[i->finished % i->depth].tick < oldest) {
            oldest = i->jobs[i->finished % i->depth].tick;
            best = link;
        }
    }
    return best;
}

/* Called with the lock held. Returns whether there was anything to do. */
static bool serve(worker *w)
{
    instance **link = next_to_serve(w);
    if (!link) {
        return false;
    }
    instance *i = *link;
    const bool ends = i->quits, runs = !ends && i->state != PLUGIN_STARTING;
    plugin_state state = i->state;
    *link = ends ? i->next : i;
    pthread_mutex_unlock(&w->lock);
    if (runs) {
        /* After a failure the jobs pass through untouched. */
        job *j = &i->jobs[i->finished % i->depth];
        j->done = state == PLUGIN_READY && instance_run(i, j);
        state = j->done ? PLUGIN_READY : PLUGIN_FAILED;
    } else if (!ends) {
        state = instance_create_plugin(i);
    } else if (i->plugin) {
        w->runner->calls->destroy(w->runner, i->plugin);
    }
    pthread_mutex_lock(&w->lock);
    i->state = state;
    i->finished += runs;
    i->gone = ends;
    w->n_served++;
    pthread_cond_broadcast(&w->changed);
    return true;
}

static void *work(void *argument)
{
    worker *w = argument;
    /* A plugin that overflows its stack must still be named. */
    char signal_stack[1 << 16];
    stack_t before;
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, &before);
    prctl(PR_SET_NAME, w->entry->about->name); /* for top and debuggers */
    pthread_mutex_lock(&w->lock);
    while (!w->quits) {
        if (!serve(w)) {
            pthread_cond_wait(&w->changed, &w->lock);
        }
    }
    pthread_mutex_unlock(&w->lock);
    sigaltstack(&before, NULL);
    return NULL;
}

/* Gives up the lock after a change, which a worker without a thread acts on at once. */
static void announce_change(worker *w)
{
    if (!w->threaded) {
        n_inline_begun++;
        while (serve(w)) {
        }
        n_inline_ended++;
    }
    pthread_mutex_unlock(&w->lock);
    pthread_cond_broadcast(&w->changed);
}

bool inline_work_is_pending(uint32_t *n_ended)
{
    *n_ended = n_inline_ended;
    return n_inline_begun != *n_ended;
}

worker *worker_start(settings *config, const plugin_entry *entry, bool threaded)
{
    worker *w = calloc(1, sizeof *w);
    runner *r = w ? runner_open(entry) : NULL;
    if (!r) {
        free(w);
        return NULL;
    }
    *w = (worker){.config = settings_hold(config), .entry = entry, .runner = r, .references = 1};
    pthread_mutex_init(&w->lock, NULL);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&w->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    w->threaded = threaded && pthread_create(&w->thread, NULL, work, w) == 0;
    return w;
}

const plugin_entry *worker_entry(const worker *w)
{
    return w->entry;
}

void worker_release(worker *w)
{
    if (!w || --w->references > 0) {
        return;
    }
    pthread_mutex_lock(&w->lock);
    w->quits = true;
    announce_change(w);
    if (w->threaded) {
        pthread_join(w->thread, NULL);
    }
    w->runner->calls->close(w->runner);
    settings_release(w->config);
    pthread_cond_destroy(&w->changed);
    pthread_mutex_destroy(&w->lock);
    free(w);
}

instance *instance_start(worker *w, frame_pool *frames)
{
    const fade_layout *l = &frame_pool_scene(frames)->layout;
    const size_t depth =
        w->threaded ? (size_t)fmax(2, fmin(QUEUE_BYTES / layout_job_bytes(l), MAX_DEPTH)) : 1;
    fade_arena arena = {0};
    instance *i = fade_arena_alloc(&arena, 1, sizeof *i);
    job *jobs = fade_arena_alloc(&arena, depth, sizeof *jobs);
    if (!i || !jobs) {
        fade_arena_free(&arena);
        return NULL;
    }
    *i = (instance){.arena = arena,
                    .worker = w,
                    .frames = frame_pool_hold(frames),
                    .jobs = jobs,
                    .depth = depth,
                    .context = {.struct_size = sizeof i->context,
                                .log = &i->log,
                                .layout = l,
                                .every = (uint32_t)w->entry->every}};
    pthread_mutex_init(&i->meter_lock, NULL);
    w->references++;
    pthread_mutex_lock(&w->lock);
    i->next = w->instances;
    w->instances = i;
    announce_change(w);
    return i;
}

/* A wait without end still ends soon after a request to stop, since the plugin may hang. */
static bool wait_unless_stopping(worker *w)
{
    if (w->waited_since_stop_s > STOPPING_PATIENCE_S) {
        return false;
    }
    const double began_s = now_s();
    const struct timespec when = to_timespec(began_s + STOP_POLL_S);
    pthread_cond_timedwait(&w->changed, &w->lock, &when);
    w->n_served_at_stop = w->waited_since_stop_s > 0 ? w->n_served_at_stop : w->n_served;
    w->waited_since_stop_s += host_is_stopping() ? now_s() - began_s : 0;
    w->is_stuck =
        w->waited_since_stop_s > STOPPING_PATIENCE_S && w->n_served == w->n_served_at_stop;
    return true;
}

/* Called with the lock held. False once the time is up. */
static bool wait_until(worker *w, double deadline_s)
{
    if (isinf(deadline_s)) {
        return wait_unless_stopping(w);
    }
    const struct timespec when = to_timespec(deadline_s);
    return deadline_s > 0 && pthread_cond_timedwait(&w->changed, &w->lock, &when) == 0;
}

/* Takes the lock. Without a wait, the clock is not even read. */
static double lock_for(worker *w, double wait_s)
{
    const double deadline_s = wait_s > 0 ? now_s() + wait_s : 0;
    pthread_mutex_lock(&w->lock);
    return deadline_s;
}

plugin_state instance_await(instance *i, double wait_s)
{
    const double deadline_s = lock_for(i->worker, wait_s);
    while (i->state == PLUGIN_STARTING && wait_until(i->worker, deadline_s)) {
    }
    const plugin_state state = i->worker->is_stuck ? PLUGIN_FAILED : i->state;
    pthread_mutex_unlock(&i->worker->lock);
    return state;
}

uint32_t instance_lag(const instance *i)
{
    return i->lag;
}

const fade_error *instance_fault(const instance *i)
{
    static const fade_error stuck = {FADE_ERR_IO, "it had not returned when the host was stopped"};
    return i->worker->is_stuck ? &stuck : &i->fault;
}

bool instance_summary(instance *i, report *out, struct mean_profile *profile)
{
    if (instance_await(i, 0) != PLUGIN_READY) {
        return false;
    }
    pthread_mutex_lock(&i->meter_lock);
    const bool any = i->meter && meter_summary(i->meter, out);
    if (any && profile) {
        meter_mean_profile(i->meter, profile);
    }
    pthread_mutex_unlock(&i->meter_lock);
    return any;
}

size_t instance_depth(const instance *i)
{
    return i->depth;
}

size_t instance_pending(const instance *i)
{
    return (size_t)(i->submitted - i->collected);
}

job *instance_next_job(instance *i)
{
    return &i->jobs[i->submitted % i->depth];
}

void instance_submit(instance *i)
{
    pthread_mutex_lock(&i->worker->lock);
    i->submitted++;
    announce_change(i->worker);
}

uint64_t instance_oldest_tick(const instance *i)
{
    return i->jobs[i->collected % i->depth].tick;
}

const job *instance_finished(instance *i, double wait_s)
{
    if (i->collected == i->submitted) {
        return NULL;
    }
    const double deadline_s = lock_for(i->worker, wait_s);
    while (i->finished == i->collected && wait_until(i->worker, deadline_s)) {
    }
    const bool ready = i->finished > i->collected;
    pthread_mutex_unlock(&i->worker->lock);
    return ready ? &i->jobs[i->collected % i->depth] : NULL;
}

void instance_collect(instance *i)
{
    const job *j = &i->jobs[i->collected++ % i->depth];
    frame_pool_give_back(i->frames, j->input);
    frame_pool_give_back(i->frames, j->described);
}

bool instance_stop(instance *i, double wait_s)
{
    pthread_mutex_lock(&i->worker->lock);
    i->quits = true;
    announce_change(i->worker);
    const double deadline_s = lock_for(i->worker, wait_s);
    while (!i->gone && wait_until(i->worker, deadline_s)) {
    }
    const bool gone = i->gone;
    pthread_mutex_unlock(&i->worker->lock);
    return gone;
}

void instance_free(instance *i)
{
    while (instance_pending(i)) {
        instance_collect(i);
    }
    meter_destroy(i->meter);
    frame_pool_release(i->frames);
    worker_release(i->worker);
    pthread_mutex_destroy(&i->meter_lock);
    fade_arena_free(&i->arena);
}
