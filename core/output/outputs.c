#include "outputs.h"
#include "csv.h"
#include "dump.h"
#include "system/files.h"

#include "ipc/result_socket.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct outputs {
    bool to_stdout, summary_only, reader_gone;
    FILE *csv;
    result_socket *result_socket;
    dump dump;
    fade_error failure;
    char last_message[256];
};

outputs *outputs_open(const settings *config, const arguments *args, bool to_stdout, bool live,
                      fade_error *err)
{
    outputs *o = calloc(1, sizeof *o);
    if (!o) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    o->to_stdout = to_stdout;
    o->summary_only = args->summary;
    o->dump.folder = args->dump;
    const char *csv = args->csv ? args->csv : config->output.csv;
    bool ready = !args->dump || make_folder(args->dump, err) == FADE_OK;
    if (ready && csv) {
        o->csv = csv_open(csv, err);
        ready = o->csv != NULL;
    }
    if (ready && live && config->output.publish) {
        o->result_socket = result_socket_open(config->output.publish, &stderr_log, err);
        ready = o->result_socket != NULL;
    }
    if (!ready) {
        outputs_close(o, NULL);
        return NULL;
    }
    return o;
}

static void check_streams(outputs *o)
{
    if (o->to_stdout && ferror(stdout) && !o->reader_gone && o->failure.code == FADE_OK) {
        o->reader_gone = errno == EPIPE;
        fade_error_set(o->reader_gone ? NULL : &o->failure, FADE_ERR_IO,
                       "cannot write the results: %s", strerror(errno));
    }
    if (o->csv && ferror(o->csv) && o->failure.code == FADE_OK) {
        fade_error_set(&o->failure, FADE_ERR_IO, "cannot write the CSV file: %s", strerror(errno));
    }
}

static void write_line(outputs *o, const json_t *line, bool to_stdout)
{
    char *text = to_stdout || o->result_socket
                     ? json_dumps(line, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(10))
                     : NULL;
    if (text && to_stdout) {
        puts(text);
        check_streams(o);
    }
    if (text && o->result_socket) {
        result_socket_send(o->result_socket, text);
    }
    free(text);
}

static void take_result(void *user, const result *r)
{
    outputs *o = user;
    if (o->dump.folder && r->frame && o->failure.code == FADE_OK) {
        dump_add(&o->dump, r, &o->failure);
    }
    if (r->report && r->report->is_summary == o->summary_only &&
        (o->to_stdout || o->csv || o->result_socket)) {
        json_t *line = report_json(r->report, &r->subject);
        write_line(o, line, o->to_stdout);
        if (o->csv) {
            csv_write(o->csv, line);
            check_streams(o);
        }
        json_decref(line);
    }
}

static void take_event(void *user, json_t *event)
{
    outputs *o = user;
    const char *message = json_string_value(json_object_get(event, "message"));
    const char *name = json_string_value(json_object_get(event, "event"));
    write_line(o, event, o->to_stdout && !o->summary_only);
    /* A looped file would repeat its gap and its lock many times a second. */
    const bool routine =
        (strcmp(name, "gap") == 0 && !json_integer_value(json_object_get(event, "lost_samples"))) ||
        strcmp(name, "truth") == 0 || strcmp(name, "status") == 0;
    const size_t compared = strcmp(name, "lock") == 0 ? strcspn(message, ",") + 1 : 0;
    if (o->to_stdout && !routine &&
        (!compared || strncmp(message, o->last_message, compared) != 0)) {
        say("%s", message);
        snprintf(o->last_message, sizeof o->last_message, "%s", message);
    }
}

sink outputs_sink(outputs *o)
{
    return (sink){.user = o,
                  .result = take_result,
                  .event = take_event,
                  .parts = o->dump.folder ? FADE_HAS_CHANNEL : 0,
                  .wants_reports =
                      !o->summary_only && (o->to_stdout || o->csv || o->result_socket)};
}

bool outputs_healthy(const outputs *o)
{
    return o->failure.code == FADE_OK && !o->reader_gone;
}

void outputs_flush(outputs *o)
{
    if (o->to_stdout) {
        fflush(stdout);
        check_streams(o);
    }
    if (o->csv) {
        fflush(o->csv);
        check_streams(o);
    }
}

fade_status outputs_close(outputs *o, fade_error *err)
{
    if (!o) {
        return FADE_OK;
    }
    outputs_flush(o);
    dump_finish(&o->dump, o->failure.code == FADE_OK ? &o->failure : NULL);
    if (o->csv) {
        fclose(o->csv);
    }
    result_socket_close(o->result_socket);
    const fade_status status = o->failure.code;
    if (status != FADE_OK && err) {
        *err = o->failure;
    }
    free(o);
    return status;
}
