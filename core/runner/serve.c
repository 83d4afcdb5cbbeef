#include "serve.h"
#include "exchange.h"
#include "runner.h"

#include "loader/buffers.h"
#include "loader/protocol.h"
#include "loader/values.h"
#include "system/clock.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    void *bytes;
    size_t size;
} mapping;

typedef struct served {
    uint32_t id;
    mapping memory, frames;
    exchange exchange;
    fade_context context;
    void *plugin;
    struct served *next;
} served;

typedef struct {
    fade_arena arena;
    const char *path;
    bool private_copy;
    plugin_entry entry;
    runner *runner;
    served *instances;
    fade_log log;
    atomic_uint serial; /* a plugin's own threads may warn too */
    child_reply reply;
    char *description; /* the text of this reply, or NULL */
} server;

static void send_warning(void *user, const char *message)
{
    const server *s = user;
    const child_reply warning = {.serial = s->serial, .status = REPLY_WARNING};
    packet_send(CHILD_SOCKET, &warning, sizeof warning, message, -1);
}

static void unmap(mapping *m)
{
    if (m->bytes) {
        munmap(m->bytes, m->size);
    }
    *m = (mapping){0};
}

static fade_status map(int fd, int protection, mapping *m, fade_error *err)
{
    struct stat info;
    unmap(m);
    void *bytes = fstat(fd, &info) == 0
                      ? mmap(NULL, (size_t)info.st_size, protection, MAP_SHARED, fd, 0)
                      : MAP_FAILED;
    if (bytes == MAP_FAILED) {
        fade_error_set(err, FADE_ERR_NOMEM, "its process has no room for the frames");
        return FADE_ERR_NOMEM;
    }
    *m = (mapping){bytes, (size_t)info.st_size};
    return FADE_OK;
}

static fade_status describe(server *s, uint32_t version, fade_error *err)
{
    if (version != PROTOCOL_VERSION) {
        return fade_error_set(err, FADE_ERR_RANGE, "its process is of another fadescope");
    }
    module *m = s->entry.module = module_create(s->path, err);
    if (!m || module_load(m, s->private_copy, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    s->entry.about = &m->description;
    s->entry.name = m->description.name;
    prctl(PR_SET_NAME, s->entry.name); /* for top */
    s->description = description_to_text(&m->description);
    return s->description && strlen(s->description) <= PROTOCOL_MAX_TEXT
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "its description is over the limit of %d KiB",
                                PROTOCOL_MAX_TEXT >> 10);
}

static fade_status configure(server *s, int fd, fade_error *err)
{
    param_table table = s->entry.about->params;
    table.target = s->entry.config = fade_arena_alloc(&s->arena, s->entry.about->config_size, 1);
    FILE *in = fdopen(fcntl(fd, F_DUPFD_CLOEXEC, 0), "rb");
    const bool good = in && table.target && values_read(&table, &s->arena, in);
    if (in) {
        fclose(in);
    }
    s->runner = good ? runner_open(&s->entry) : NULL;
    return s->runner ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory for its keys");
}

static void destroy(server *s, served **link)
{
    served *i = *link;
    *link = i->next;
    if (i->plugin) {
        s->runner->calls->destroy(s->runner, i->plugin);
    }
    unmap(&i->memory);
    unmap(&i->frames);
    free(i);
}

static fade_status create(server *s, uint32_t id, int fd, fade_error *err)
{
    fade_error_set(err, FADE_ERR_NOMEM, "it could not start; there may be too little memory");
    served *i = calloc(1, sizeof *i);
    if (!i) {
        return FADE_ERR_NOMEM;
    }
    *i = (served){.id = id, .next = s->instances};
    s->instances = i;
    if (map(fd, PROT_READ | PROT_WRITE, &i->memory, err) == FADE_OK) {
        const exchange_head *head = i->memory.bytes;
        creation outcome = {0};
        i->exchange = exchange_in(i->memory.bytes, &head->layout);
        i->context = (fade_context){.struct_size = sizeof i->context,
                                    .log = &s->log,
                                    .layout = &i->exchange.layout,
                                    .every = head->every};
        i->plugin = s->runner->calls->create(s->runner, &i->context, NULL, &outcome, err);
        s->reply.lag = outcome.lag;
    }
    if (!i->plugin) {
        destroy(s, &s->instances);
        return err->code == FADE_OK ? FADE_ERR_RANGE : err->code;
    }
    return FADE_OK;
}

static const fade_cf *lent(const served *i, int64_t offset, const fade_cf *room)
{
    return offset == IN_EXCHANGE ? room : (const fade_cf *)((const char *)i->frames.bytes + offset);
}

/* The host reads the buffers that it lent, so results elsewhere would be lost without a word. */
static fade_status refuse_own_buffer(fade_error *err)
{
    return fade_error_set(err, FADE_ERR_RANGE,
                          "it changed a pointer in `out`; fill the buffers that are there");
}

static fade_status estimate(server *s, served *i, const fade_frame *frame, uint32_t wanted,
                            fade_error *err)
{
    const fade_estimate *lent_out = &i->exchange.estimate;
    fade_estimate out = *lent_out;
    estimate_clear(&out, wanted);
    const fade_status status = s->runner->calls->estimate(s->runner, i->plugin, frame, &out, err);
    i->exchange.head->estimate = out;
    const bool moved = out.channel != lent_out->channel || out.paths != lent_out->paths ||
                       out.link_power != lent_out->link_power ||
                       out.angle_spectrum != lent_out->angle_spectrum;
    return status == FADE_OK && moved ? refuse_own_buffer(err) : status;
}

static fade_status detect(server *s, served *i, const fade_frame *frame, fade_error *err)
{
    const exchange *x = &i->exchange;
    const fade_estimate channel = exchange_estimate(x);
    fade_detection out = x->detection;
    detection_clear(&out);
    const fade_status status = s->runner->calls->detect(
        s->runner, i->plugin, frame, s->entry.about->parts ? &channel : NULL, &out, err);
    x->head->detection = out;
    const bool moved = out.llr != x->detection.llr || out.symbols != x->detection.symbols;
    return status == FADE_OK && moved ? refuse_own_buffer(err) : status;
}

static fade_status run(server *s, served *i, const child_request *request, fade_error *err)
{
    const exchange *x = &i->exchange;
    fade_frame frame = {sizeof frame, request->index, request->time_s, x->times_s, NULL, NULL};
    const fade_frame *given = request->call == CALL_RUN ? &frame : NULL;
    if (given) {
        frame.received = lent(i, request->received_at, x->received);
        frame.pilots = x->pilots_bytes ? lent(i, request->pilots_at, x->pilots) : NULL;
    }
    return s->entry.about->kind == FADE_DETECTOR ? detect(s, i, given, err)
                                                 : estimate(s, i, given, request->wanted, err);
}

static fade_status answer(server *s, const child_request *request, int fd, fade_error *err)
{
    if (request->call == CALL_DESCRIBE) {
        return describe(s, request->wanted, err);
    }
    if (request->call == CALL_CONFIGURE && s->entry.about) {
        return configure(s, fd, err);
    }
    if (request->call == CALL_CREATE && s->runner) {
        return create(s, request->instance, fd, err);
    }
    served **link = &s->instances;
    while (*link && (*link)->id != request->instance) {
        link = &(*link)->next;
    }
    if (!*link || !s->runner || !s->entry.about) {
        return fade_error_set(err, FADE_ERR_RANGE, "its process has lost its state");
    }
    switch (request->call) {
    case CALL_DESTROY:
        destroy(s, link);
        return FADE_OK;
    case CALL_RESET:
        s->runner->calls->reset(s->runner, (*link)->plugin);
        return FADE_OK;
    case CALL_MAP_FRAMES:
        /* Other plugins read the same frames. */
        return map(fd, PROT_READ, &(*link)->frames, err);
    default:
        return run(s, *link, request, err);
    }
}

int serve_plugin(const char *path, bool private_copy)
{
    static server s;
    s.path = path;
    s.private_copy = private_copy;
    s.log = (fade_log){send_warning, &s};
    fcntl(CHILD_SOCKET, F_SETFD, FD_CLOEXEC);
    /* So that what it printed last is not lost in a crash. */
    setvbuf(stdout, NULL, _IONBF, 0);
    child_request request;
    for (int fd = -1; request_receive(CHILD_SOCKET, &request, &fd);) {
        fade_error err = {FADE_ERR_NUMERIC, "it returned an error without a message"};
        s.serial = request.serial;
        s.reply = (child_reply){.serial = request.serial};
        const fade_status status = answer(&s, &request, fd, &err);
        err.message[sizeof err.message - 1] = '\0';
        s.reply.status = (uint32_t)status <= FADE_ERR_NUMERIC ? status : FADE_ERR_NUMERIC;
        s.reply.cpu_s = clock_s(CLOCK_PROCESS_CPUTIME_ID);
        packet_send(CHILD_SOCKET, &s.reply, sizeof s.reply,
                    status == FADE_OK ? s.description : err.message, -1);
        free(s.description);
        s.description = NULL;
        if (fd >= 0) {
            close(fd);
        }
    }
    return s.entry.module ? 0 : 1;
}
