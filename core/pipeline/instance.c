/* One plugin in one stream: its calls, the checks on its results, and their measurement. */
#include "instance.h"

#include "loader/buffers.h"
#include "loader/isolation.h"
#include "system/clock.h"

#include <string.h>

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

plugin_state instance_create_plugin(instance *i)
{
    const worker *w = i->worker;
    i->log = (fade_log){keep_warning, i};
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

bool instance_run(instance *i, job *j)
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
