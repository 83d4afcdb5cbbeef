#include "outputs.h"
#include "csv.h"
#include "dump.h"
#include "system/files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct outputs {
    bool to_stdout, summary_only, reader_gone;
    FILE *csv;
    line_sink also;
    const fade_log *log;
    dump dump;
    fade_error failure;
    char last_lock[TRANSMITTER_SIZE]; /* "" when another message has come since */
};

outputs *outputs_open(const output_request *request, fade_error *err)
{
    outputs *o = calloc(1, sizeof *o);
    if (!o) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    o->to_stdout = request->to_stdout;
    o->also = request->also;
    o->log = request->log;
    o->summary_only = request->summary_only;
    o->dump.folder = request->dump;
    const char *csv = request->csv;
    bool ready = !request->dump || make_folder(request->dump, err) == FADE_OK;
    if (ready && csv) {
        o->csv = csv_open(csv, err);
        ready = o->csv != NULL;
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
    char *text = to_stdout || o->also.send
                     ? json_dumps(line, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(10))
                     : NULL;
    if (text && to_stdout) {
        puts(text);
        check_streams(o);
    }
    if (text && o->also.send) {
        o->also.send(o->also.user, text);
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
        (o->to_stdout || o->csv || o->also.send)) {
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
    const char *name = json_text_at(event, "event");
    const char *locked = strcmp(name, "lock") == 0 ? json_text_at(event, "transmitter") : "";
    write_line(o, event, o->to_stdout && !o->summary_only);
    /* A looped file would repeat its gap and its lock many times a second. */
    const bool routine =
        (strcmp(name, "gap") == 0 && !json_integer_value(json_object_get(event, "lost_samples"))) ||
        (*locked && strcmp(locked, o->last_lock) == 0) || strcmp(name, "truth") == 0 ||
        strcmp(name, "status") == 0 || strcmp(name, "packet") == 0;
    if (o->to_stdout && !routine) {
        fade_warn(o->log, "%s", json_text_at(event, "message"));
        snprintf(o->last_lock, sizeof o->last_lock, "%s", locked);
    }
}

sink outputs_sink(outputs *o)
{
    return (sink){.user = o,
                  .result = take_result,
                  .events = {o, take_event},
                  .parts = o->dump.folder ? FADE_HAS_CHANNEL : 0,
                  .wants_reports = !o->summary_only && (o->to_stdout || o->csv || o->also.send)};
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
    const fade_status status = o->failure.code;
    if (status != FADE_OK && err) {
        *err = o->failure;
    }
    free(o);
    return status;
}
