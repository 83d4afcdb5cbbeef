/* Calls a plugin in a process of its own, which serves all its instances. */
#include "affinity.h"
#include "exchange.h"
#include "runner.h"

#include "loader/buffers.h"
#include "loader/isolation.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef struct {
    runner base;
    child *child;
    bool is_ready;
    fade_error fault; /* why it could not be made ready */
    uint32_t n_created;
    core_sharing sharing;
} isolated_runner;

typedef struct {
    uint32_t id;
    const fade_log *log;
    shared_memory *memory;
    exchange exchange;
    const shared_memory *frames;
    size_t frames_mapped;
    fade_error fault; /* of a reset, which the next call reports */
} remote_instance;

static fade_status await(isolated_runner *r, const fade_log *log, child_answer *answer,
                         fade_error *err)
{
    const fade_status status = child_await(r->child, log, answer, err);
    r->base.cpu_s += answer->cpu_s;
    return status;
}

static fade_status ask(isolated_runner *r, const remote_instance *i, child_request request, int fd,
                       fade_error *err)
{
    child_answer answer;
    request.instance = i->id;
    child_send(r->child, request, NULL, fd);
    return await(r, i->log, &answer, err);
}

/* The file may have been saved again since the host read its description. */
static fade_status check_description(isolated_runner *r, const fade_log *log, fade_error *err)
{
    child_answer answer;
    fade_arena arena = {0};
    described now;
    fade_status status = await(r, log, &answer, err);
    status = status == FADE_OK ? description_parse(answer.text, &arena, &now, err) : status;
    if (status == FADE_OK && !description_fits(&now.description, r->base.entry->about)) {
        status = fade_error_set(err, FADE_ERR_IO, "its file changed while it was being loaded");
    }
    fade_arena_free(&arena);
    return status;
}

static fade_status configure(isolated_runner *r, const fade_log *log, fade_error *err)
{
    const isolation *s = r->base.entry->module->isolation;
    const int fd = memfd_create("values", MFD_CLOEXEC);
    child_answer answer;
    fade_status status = FADE_OK;
    if (fd < 0 || pwrite(fd, s->values, s->values_size, 0) != (ssize_t)s->values_size) {
        status = fade_error_set(err, FADE_ERR_IO, "cannot hand it its keys: %s", strerror(errno));
    } else {
        child_send(r->child, (child_request){.call = CALL_CONFIGURE}, NULL, fd);
        status = await(r, log, &answer, err);
    }
    if (fd >= 0) {
        close(fd);
    }
    return status;
}

static bool make_ready(isolated_runner *r, const fade_log *log)
{
    if (!r->is_ready && r->fault.code == FADE_OK) {
        r->is_ready = check_description(r, log, &r->fault) == FADE_OK &&
                      configure(r, log, &r->fault) == FADE_OK;
    }
    return r->is_ready;
}

static void free_instance(remote_instance *i)
{
    if (i) {
        shared_destroy(i->memory);
    }
    free(i);
}

static remote_instance *prepare_instance(const fade_context *context)
{
    remote_instance *i = calloc(1, sizeof *i);
    void *memory = i && (i->memory = shared_create())
                       ? shared_alloc(i->memory, exchange_in(NULL, context->layout).size)
                       : NULL;
    if (!memory) {
        free_instance(i);
        return NULL;
    }
    i->log = context->log;
    i->exchange = exchange_in(memory, context->layout);
    exchange_write_layout(&i->exchange, context->layout, context->every);
    return i;
}

static void *create(runner *base, const fade_context *context, const shared_memory *frames,
                    creation *outcome, fade_error *err)
{
    isolated_runner *r = (isolated_runner *)base;
    *outcome = (creation){.has_failed = true};
    if (!make_ready(r, context->log)) {
        fade_error_set(err, r->fault.code, "%s", r->fault.message);
        return NULL;
    }
    remote_instance *i = prepare_instance(context);
    char *fields = i ? exchange_list_fields(&i->exchange) : NULL;
    if (!fields) {
        fade_error_set(err, FADE_ERR_NOMEM, "cannot share memory with it: %s", strerror(errno));
        free_instance(i);
        return NULL;
    }
    i->id = ++r->n_created;
    i->frames = frames;
    child_send(r->child, (child_request){.call = CALL_CREATE, .instance = i->id}, fields,
               shared_fd(i->memory));
    free(fields);
    child_answer answer;
    if (await(r, i->log, &answer, err) != FADE_OK) {
        outcome->has_failed = answer.is_fault;
        free_instance(i);
        return NULL;
    }
    *outcome = (creation){.lag = answer.lag};
    return i;
}

static void destroy(runner *r, void *instance)
{
    ask((isolated_runner *)r, instance, (child_request){.call = CALL_DESTROY}, -1, NULL);
    free_instance(instance);
}

static void reset(runner *r, void *instance)
{
    remote_instance *i = instance;
    ask((isolated_runner *)r, i, (child_request){.call = CALL_RESET}, -1, &i->fault);
}

/* Values that the child can already see are not copied. */
static int64_t lend(const remote_instance *i, const fade_cf *values, size_t size, fade_cf *room)
{
    const int64_t offset = size ? shared_offset(i->frames, values, size) : -1;
    if (offset < 0 && size) {
        memcpy(room, values, size);
    }
    return offset < 0 ? IN_EXCHANGE : offset;
}

static fade_status run(isolated_runner *r, remote_instance *i, const fade_frame *frame,
                       uint32_t wanted, fade_error *err)
{
    const exchange *x = &i->exchange;
    child_request request = {.call = frame ? CALL_RUN : CALL_FLUSH, .wanted = wanted};
    if (frame) {
        request.index = frame->index;
        request.time_s = frame->time_s;
        request.received_at = lend(i, frame->received, x->received_bytes, x->received);
        request.pilots_at = lend(i, frame->pilots, x->pilots_bytes, x->pilots);
        memcpy(x->times_s, frame->times_s, x->layout.n_symbols * sizeof *x->times_s);
    }
    if (i->fault.code == FADE_OK && i->frames && shared_size(i->frames) > i->frames_mapped) {
        i->frames_mapped = shared_size(i->frames);
        ask(r, i, (child_request){.call = CALL_MAP_FRAMES}, shared_fd(i->frames), &i->fault);
    }
    if (i->fault.code != FADE_OK) {
        return fade_error_set(err, i->fault.code, "%s", i->fault.message);
    }
    sharing_begin(&r->sharing, child_pid(r->child));
    const fade_status status = ask(r, i, request, -1, err);
    sharing_end(&r->sharing, child_pid(r->child));
    return status;
}

static fade_status estimate(runner *r, void *instance, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    remote_instance *i = instance;
    i->exchange.head->estimate = *out;
    const fade_status status = run((isolated_runner *)r, i, frame, out->wanted, err);
    if (status == FADE_OK) {
        exchange_take_estimate(&i->exchange, out);
    }
    return status;
}

static fade_status detect(runner *r, void *instance, const fade_frame *frame,
                          const fade_estimate *channel, fade_detection *out, fade_error *err)
{
    remote_instance *i = instance;
    const exchange *x = &i->exchange;
    if (channel) {
        fade_estimate copy = x->estimate;
        estimate_copy(&copy, channel, &x->layout, channel->has);
        x->head->estimate = copy;
    }
    const fade_status status = run((isolated_runner *)r, i, frame, 0, err);
    if (status == FADE_OK) {
        exchange_take_detection(x, out);
    }
    return status;
}

static void close_runner(runner *r)
{
    child_stop(((isolated_runner *)r)->child);
    free(r);
}

/* The process starts at once, so that it loads the file as it is now, while the signal is sought.
 */
runner *runner_open_isolated(const plugin_entry *entry)
{
    static const runner_calls calls = {create, destroy, reset, estimate, detect, close_runner};
    isolated_runner *r = calloc(1, sizeof *r);
    if (!r) {
        return NULL;
    }
    r->base = (runner){.calls = &calls, .entry = entry};
    r->child = child_start(entry->module->path, entry->name, &entry->module->isolation->options,
                           &r->fault);
    return &r->base;
}
