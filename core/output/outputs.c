#include "outputs.h"
#include "csv.h"
#include "dump.h"
#include "line_writer.h"
#include "summary_table.h"

#include "loader/buffers.h"

#include <errno.h>
#include <fadescope/text.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

struct outputs {
    output_request request;
    char source[PATH_MAX];
    line_writer *lines, *messages, *rows; /* each may be NULL */
    int csv_fd;
    csv_form form;
    dump *dump;
    const fade_truth *truth;
    void *simulator;
    FILE *draft; /* in memory, for one line at a time */
    char *drafted;
    size_t drafted_size;
    bool reader_gone, failure_told;
    fade_error failure;
    char last_lock[TRANSMITTER_SIZE]; /* "" when another message has come since */
};

static json_t *utc_json(int64_t utc_ns)
{
    char text[48];
    struct tm parts;
    const time_t seconds = (time_t)(utc_ns / 1000000000);
    if (utc_ns <= 0 || !gmtime_r(&seconds, &parts)) {
        return json_null();
    }
    const size_t used = strftime(text, sizeof text, "%FT%T", &parts);
    snprintf(text + used, sizeof text - used, ".%06dZ", (int)(utc_ns % 1000000000 / 1000));
    return json_string(text);
}

json_t *result_json(const result *r, const char *source, const char *tag)
{
    json_t *line = report_json(r->report, &r->subject);
    json_object_set_new_nocheck(line, "source",
                                source && *source ? json_text(source) : json_null());
    json_object_set_new_nocheck(line, "utc", utc_json(r->received.utc_ns));
    json_object_set_new_nocheck(line, "latitude_deg", json_figure(r->received.latitude_deg));
    json_object_set_new_nocheck(line, "longitude_deg", json_figure(r->received.longitude_deg));
    if (tag) {
        json_object_set_new_nocheck(line, "tag", json_text(tag));
    }
    return line;
}

static void note_errors(outputs *o, int of_lines, int of_rows)
{
    o->reader_gone = of_lines == EPIPE;
    if (o->failure.code == FADE_OK && of_lines && !o->reader_gone) {
        fade_error_set(&o->failure, FADE_ERR_IO, "cannot write the results: %s",
                       strerror(of_lines));
    } else if (o->failure.code == FADE_OK && of_rows) {
        fade_error_set(&o->failure, FADE_ERR_IO, "cannot write the CSV file: %s",
                       strerror(of_rows));
    }
}

static void send_draft(outputs *o, line_writer *to)
{
    fflush(o->draft);
    line_writer_put(to, o->drafted, o->drafted_size);
    rewind(o->draft);
}

static void write_line(outputs *o, const json_t *line, bool to_stdout)
{
    const line_sink *also = &o->request.also;
    const size_t style =
        JSON_COMPACT | JSON_ENSURE_ASCII | (size_t)JSON_REAL_PRECISION(line_precision(line));
    char *text = to_stdout || also->send ? json_dumps(line, style) : NULL;
    if (text && also->send) {
        also->send(also->user, text);
    }
    if (text && to_stdout) {
        const size_t length = strlen(text);
        text[length] = '\n';
        line_writer_put(o->lines, text, length + 1);
    }
    free(text);
}

static void take_result(void *user, const result *r)
{
    outputs *o = user;
    const output_request *asked = &o->request;
    if (o->dump && r->frame && o->failure.code == FADE_OK) {
        dump_add(o->dump, r, &o->failure);
    }
    const bool wanted = asked->summary_only ? r->report && r->report->is_summary : r->is_reported;
    if (!wanted || !(o->lines || o->rows || asked->also.send)) {
        return;
    }
    json_t *line = result_json(r, o->source, asked->tag);
    write_line(o, line, o->lines && !asked->as_table);
    if (o->lines && asked->as_table) {
        write_summary_table(o->draft, line);
        send_draft(o, o->lines);
    }
    if (o->rows) {
        csv_write_row(o->draft, &o->form, line);
        send_draft(o, o->rows);
    }
    json_decref(line);
}

static void take_frame(void *user, const result *r)
{
    outputs *o = user;
    const size_t size = o->truth ? layout_channel_size(r->subject.layout) : 0;
    fade_cf *channel = size ? malloc(size * sizeof *channel) : NULL;
    if (o->failure.code == FADE_OK && dump_add(o->dump, r, &o->failure) == FADE_OK && channel) {
        o->truth->channel(o->simulator, 0, r->subject.layout, r->frame->frame.time_s, channel);
        dump_add_truth(o->dump, r, channel, &o->failure);
    }
    free(channel);
}

static void take_event(void *user, json_t *event)
{
    outputs *o = user;
    const char *name = json_text_at(event, "event");
    const char *locked = strcmp(name, "lock") == 0 ? json_text_at(event, "transmitter") : "";
    write_line(o, event, o->lines && !o->request.summary_only);
    /* A looped file would repeat its gap and its lock many times a second. */
    const bool routine =
        (strcmp(name, "gap") == 0 && !json_integer_value(json_object_get(event, "lost_samples"))) ||
        (*locked && strcmp(locked, o->last_lock) == 0) || strcmp(name, "truth") == 0 ||
        strcmp(name, "status") == 0 || strcmp(name, "packet") == 0 || strcmp(name, "start") == 0;
    if (o->messages && !routine) {
        char plain[1024];
        fade_text_printable(plain, sizeof plain, json_text_at(event, "message"));
        fprintf(o->draft, "fadescope: %s\n", plain);
        send_draft(o, o->messages);
        line_writer_flush(o->messages);
        snprintf(o->last_lock, sizeof o->last_lock, "%s", locked);
    }
}

static void announce_start(outputs *o)
{
    send_event(&(event_sink){o, take_event}, "start",
               json_pack("{ssso}", "version", fade_version(), "configuration",
                         settings_json(o->request.inputs.config)),
               "fadescope %s", fade_version());
}

static fade_status open_all(outputs *o, fade_error *err)
{
    const output_request *asked = &o->request;
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the outputs");
    if (asked->dump) {
        o->dump = dump_open(
            &(dump_request){asked->dump, asked->with_frames, &asked->inputs, asked->log}, err);
    }
    if (asked->csv && (o->dump || !asked->dump) &&
        refuse_input(&asked->inputs, asked->csv, err) == FADE_OK) {
        o->csv_fd = csv_open(asked->csv, &o->form, asked->log, err);
        o->rows = o->csv_fd < 0 ? NULL : line_writer_open(o->csv_fd, asked->live, asked->stop);
    }
    if (asked->to_stdout) {
        o->lines = line_writer_open(STDOUT_FILENO, asked->live, asked->stop);
        o->messages = line_writer_open(STDERR_FILENO, asked->live, asked->stop);
    }
    o->draft = open_memstream(&o->drafted, &o->drafted_size);
    return !o->draft || (asked->dump && !o->dump) || (asked->csv && !o->rows) ||
                   (asked->to_stdout && !(o->lines && o->messages))
               ? err->code
               : FADE_OK;
}

outputs *outputs_open(const output_request *request, fade_error *err)
{
    outputs *o = calloc(1, sizeof *o);
    if (!o) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the outputs");
        return NULL;
    }
    o->request = *request;
    o->csv_fd = -1;
    if (open_all(o, err) != FADE_OK) {
        outputs_close(o, NULL);
        return NULL;
    }
    if (!request->summary_only) {
        announce_start(o);
    }
    return o;
}

void outputs_name_source(outputs *o, const char *name)
{
    snprintf(o->source, sizeof o->source, "%s", name);
}

void outputs_dump_truth(outputs *o, const fade_truth *truth, void *state)
{
    o->truth = truth;
    o->simulator = state;
}

sink outputs_sink(outputs *o)
{
    return (sink){.user = o,
                  .result = take_result,
                  .events = {o, take_event},
                  .parts = o->dump ? FADE_HAS_CHANNEL : 0,
                  .wants_reports =
                      !o->request.summary_only && (o->lines || o->rows || o->request.also.send),
                  .ignores_grid = !o->dump,
                  .report_every_s = o->request.inputs.config->output.interval_s,
                  .frame = o->dump ? take_frame : NULL};
}

bool outputs_healthy(outputs *o)
{
    note_errors(o, line_writer_error(o->lines), line_writer_error(o->rows));
    return o->failure.code == FADE_OK && !o->reader_gone;
}

const char *outputs_new_failure(outputs *o)
{
    const bool is_new = !outputs_healthy(o) && o->failure.code != FADE_OK && !o->failure_told;
    o->failure_told = o->failure_told || is_new;
    return is_new ? o->failure.message : NULL;
}

uint64_t outputs_dropped(outputs *o)
{
    return line_writer_dropped(o->lines) + line_writer_dropped(o->rows);
}

void outputs_flush(outputs *o)
{
    line_writer_flush(o->lines);
    line_writer_flush(o->rows);
}

fade_status outputs_close(outputs *o, fade_error *err)
{
    if (!o) {
        return FADE_OK;
    }
    uint64_t dropped = 0;
    const int of_rows = line_writer_close(o->rows, &dropped);
    note_errors(o, line_writer_close(o->lines, &dropped), of_rows);
    if (dropped && o->messages && o->failure.code == FADE_OK && !o->reader_gone) {
        fprintf(o->draft,
                "fadescope: %llu lines of results were dropped, since their reader was too slow\n",
                (unsigned long long)dropped);
        send_draft(o, o->messages);
    }
    line_writer_close(o->messages, &dropped);
    dump_close(o->dump, o->failure.code == FADE_OK ? &o->failure : NULL);
    if (o->csv_fd >= 0) {
        close(o->csv_fd);
    }
    if (o->draft) {
        fclose(o->draft);
    }
    const fade_status status = o->failure.code;
    if (status != FADE_OK && err) {
        *err = o->failure;
    }
    free(o->drafted);
    free(o);
    return status;
}
