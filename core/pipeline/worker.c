#include "worker.h"

#include "loader/buffers.h"
#include "loader/isolation.h"
#include "runner/runner.h"
#include "system/clock.h"

#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

/* A queue rides out a burst of frames, and stays within the last cache. */
enum { MAX_DEPTH = 16, QUEUE_BYTES = 12 << 20 };
/* Room for a traceback. */
enum { WARNING_BYTES = 4096 };
/* Once the host is asked to stop, it waits this long in all for one worker. */
#define STOPPING_PATIENCE_S 1.0
#define STOP_POLL_S 0.1

static atomic_uint n_inline_begun, n_inline_ended;

struct worker {
    settings *config;
    const plugin_entry *entry;
    runner *runner;
    uint32_t references; /* only the pipeline's thread counts them */
    bool threaded;
    pthread_t thread;

    pthread_mutex_t lock; /* over the rest, and over what its instances share */
    pthread_cond_t changed;
    instance *instances;
    bool quits;
    double waited_since_stop_s;
    uint64_t n_served, n_served_at_stop;
    bool is_stuck; /* in one call, ever since the host was asked to stop */
};

struct instance {
    fade_arena arena;
    worker *worker;
    frame_pool *frames;
    job *jobs;
    size_t depth;
    uint64_t collected; /* the pipeline's */

    /* The worker's. */
    fade_log log;
    fade_context context;
    void *plugin;
    fade_estimate scratch;
    plugin_description about; /* with the parts that the meter was made for */
    bool parts_are_known;

    /* Never held inside the plugin, so that one that hangs still gives its summary. */
    pthread_mutex_t meter_lock;
    meter *meter;

    /* Shared. `lag` and `fault` are set before `state` changes. */
    plugin_state state;
    uint64_t submitted, finished;
    bool quits, gone;
    uint32_t lag;
    fade_error fault;
    char warnings[WARNING_BYTES]; /* each ends with a zero */
    size_t warnings_size;
    instance *next;
};

static void drop_warning(instance *i)
{
    const size_t size = strlen(i->warnings) + 1;
    i->warnings_size -= size;
    memmove(i->warnings, i->warnings + size, i->warnings_size);
}

static void keep_warning(void *user, const char *message)
{
    instance *i = user;
    pthread_mutex_lock(&i->worker->lock);
    const size_t size = strnlen(message, sizeof i->fault.message) + 1;
    while (i->warnings_size + size > sizeof i->warnings) {
        drop_warning(i);
    }
    snprintf(i->warnings + i->warnings_size, size, "%s", message);
    i->warnings_size += size;
    pthread_mutex_unlock(&i->worker->lock);
}

bool instance_take_warning(instance *i, char *text, size_t size)
{
    pthread_mutex_lock(&i->worker->lock);
    const bool any = i->warnings_size > 0;
    if (any) {
        snprintf(text, size, "%s", i->warnings);
        drop_warning(i);
    }
    pthread_mutex_unlock(&i->worker->lock);
    return any;
}

static bool is_detector(const instance *i)
{
    return i->worker->entry->about->kind == FADE_DETECTOR;
}

static bool allocate_jobs(instance *i)
{
    const fade_layout *layout = i->context.layout;
    if (!is_detector(i)) {
        estimate_alloc(&i->scratch, layout, &i->arena);
    }
    for (job *j = i->jobs; j < i->jobs + i->depth; j++) {
        estimate_alloc(&j->estimate, layout, &i->arena);
        if (is_detector(i)) {
            detection_alloc(&j->detection, layout, &i->arena);
        }
    }
    return !i->arena.failed;
}

static plugin_state create_plugin(instance *i)
{
    const worker *w = i->worker;
    fade_error_set(&i->fault, FADE_ERR_NOMEM, "it could not start; there may be too little memory");
    creation outcome = {0};
    i->plugin = allocate_jobs(i)
                    ? w->runner->calls->create(w->runner, &i->context, frame_pool_shared(i->frames),
                                               &outcome, &i->fault)
                    : NULL;
    i->lag = outcome.lag;
    i->about = *w->entry->about;
    const isolation *apart = w->entry->module->isolation;
    i->parts_are_known = !apart || !apart->options.python;
    if (i->lag > MAX_LAG) {
        fade_error_set(&i->fault, FADE_ERR_UNSUPPORTED, "it lags by %u frames, and the limit is %d",
                       i->lag, MAX_LAG);
    } else if (i->plugin) {
        i->meter =
            meter_create(&i->about, frame_pool_scene(i->frames), &w->config->metrics, &i->fault);
    }
    return i->meter ? PLUGIN_READY : outcome.has_failed ? PLUGIN_FAILED : PLUGIN_REFUSED;
}

/* A Python class does not declare its parts, so its first result with any decides how it is
 * measured. */
static bool learn_parts(instance *i)
{
    if (i->parts_are_known || !i->scratch.has) {
        return true;
    }
    i->parts_are_known = true;
    pthread_mutex_lock(&i->meter_lock);
    meter_destroy(i->meter);
    i->about.parts = i->scratch.has;
    i->meter = meter_create(&i->about, frame_pool_scene(i->frames), &i->worker->config->metrics,
                            &i->fault);
    pthread_mutex_unlock(&i->meter_lock);
    return i->meter != NULL;
}

static uint32_t wanted_parts(const instance *i, const job *j)
{
    if (!j->described) {
        return 0;
    }
    return i->parts_are_known ? j->exports | meter_needs(i->meter, &j->described->seen)
                              : UINT32_MAX;
}

static fade_status call_plugin(instance *i, job *j, fade_error *err)
{
    runner *r = i->worker->runner;
    const fade_frame *frame = j->input ? &j->input->seen.frame : NULL;
    if (j->resets) {
        r->calls->reset(r, i->plugin);
    }
    if (is_detector(i)) {
        detection_clear(&j->detection);
        return r->calls->detect(r, i->plugin, frame, r->entry->about->parts ? &j->estimate : NULL,
                                &j->detection, err);
    }
    estimate_clear(&i->scratch, wanted_parts(i, j));
    return r->calls->estimate(r, i->plugin, frame, &i->scratch, err);
}

static void measure(instance *i, job *j)
{
    pthread_mutex_lock(&i->meter_lock);
    if (j->resets) {
        meter_reset(i->meter);
    }
    if (j->described && is_detector(i)) {
        meter_add_detection(i->meter, &j->described->seen, &j->detection);
    } else if (j->described) {
        meter_add_estimate(i->meter, &j->described->seen, &i->scratch);
        estimate_copy(&j->estimate, &i->scratch, i->context.layout, j->exports);
    }
    if (j->described && (j->wants_report || j->wants_view)) {
        meter_report(i->meter, &j->report, j->wants_view ? &j->profile : NULL);
    }
    pthread_mutex_unlock(&i->meter_lock);
}

static bool run_job(instance *i, job *j)
{
    const fade_layout *layout = i->context.layout;
    const runner *r = i->worker->runner;
    const double began_s = now_s(), began_cpu_s = thread_cpu_s() + r->cpu_s;
    fade_error err = {FADE_ERR_NUMERIC, "it returned an error without a message"};
    const fade_status status = call_plugin(i, j, &err);
    j->cpu_s = thread_cpu_s() + r->cpu_s - began_cpu_s;
    const char *fault = status != FADE_OK || !j->described ? NULL
                        : is_detector(i)                   ? detection_fault(&j->detection, layout)
                                                           : estimate_fault(&i->scratch, layout);
    if (status != FADE_OK || fault) {
        fade_error_set(&i->fault, FADE_ERR_NUMERIC, "%s%s", fault ? "it gave " : "",
                       fault ? fault : err.message);
        return false;
    }
    if (j->described && !learn_parts(i)) {
        return false;
    }
    measure(i, j);
    j->wall_s = now_s() - began_s;
    return true;
}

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
        j->done = state == PLUGIN_READY && run_job(i, j);
        state = j->done ? PLUGIN_READY : PLUGIN_FAILED;
    } else if (!ends) {
        state = create_plugin(i);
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
                    .log = {keep_warning, i},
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

bool instance_summary(instance *i, report *out)
{
    if (instance_await(i, 0) != PLUGIN_READY) {
        return false;
    }
    pthread_mutex_lock(&i->meter_lock);
    const bool any = i->meter && meter_summary(i->meter, out);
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
