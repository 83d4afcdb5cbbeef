#include "measure.h"

#include "../feed.h"
#include "../process.h"

#include <math.h>
#include <string.h>
#include <time.h>

/* For the figures over time, unless output.interval_s is set. */
#define WINDOWS_PER_RECORDING 200

typedef struct {
    const arguments *args;
    report_input *input;
    feed *feed;
    receiver *receiver;
    json_t *about; /* what, when and where, for an input without results */
    double rate_hz;
    fade_error failure; /* the first */
} measurement;

static void note_failure(measurement *m, const fade_error *err)
{
    m->failure = m->failure.code == FADE_OK ? *err : m->failure;
}

static void add_angle_spectrum(measurement *m, const result *r)
{
    fade_error err = {FADE_ERR_NOMEM, "no memory for an angle spectrum"};
    /* Only the names in this line are used. */
    json_t *line =
        json_pack("{sosososo}", "estimator", json_text(r->subject.name), "transmitter",
                  json_text(r->subject.shape->transmitter), "source", json_text(m->input->path),
                  "carrier_hz", json_figure(r->subject.layout->carrier_hz));
    if (m->args->tag) {
        json_object_set_new(line, "tag", json_text(m->args->tag));
    }
    place *p = input_place_for(m->input, line, r->stream, &err);
    json_decref(line);
    if (p && !p->angle_power_lin) {
        p->angle_power_lin = fade_arena_alloc(&p->arena, FADE_ANGLE_BINS, sizeof(double));
        p->broadside_deg = r->scene->array.is_line ? r->scene->array.broadside_deg : NAN;
    }
    if (!p || !p->angle_power_lin) {
        note_failure(m, &err);
        return;
    }
    for (size_t i = 0; i < FADE_ANGLE_BINS; i++) {
        p->angle_power_lin[i] += r->estimate->angle_spectrum[i];
    }
}

static void take_result(void *user, const result *r)
{
    measurement *m = user;
    if (r->subject.plugin->kind != FADE_ESTIMATOR) {
        return;
    }
    if (r->frame && (r->estimate->has & FADE_HAS_ANGLE_SPECTRUM) && !r->scene->array.obstacle &&
        !r->frame->bearing_obstacle) {
        add_angle_spectrum(m, r);
    }
    if (!r->report) {
        return;
    }
    fade_error err = {0};
    json_t *line = result_json(r, m->input->path, m->args->tag);
    place *p = input_add_line(m->input, line, r->stream, &err);
    json_decref(line);
    if (!p) {
        note_failure(m, &err);
    } else if (r->mean_profile) {
        p->profile = *r->mean_profile;
        p->has_run_profile = true;
        p->rate_hz = m->rate_hz;
    }
}

static void take_event(void *user, json_t *event)
{
    measurement *m = user;
    const char *name = json_text_at(event, "event"), *message = json_text_at(event, "message");
    if (strcmp(name, "set_aside") == 0 || strcmp(name, "error") == 0) {
        fade_error err = {0};
        fade_error_set(&err, FADE_ERR_NUMERIC, "%s", message);
        note_failure(m, &err);
    } else if (strcmp(name, "warning") == 0) {
        say("%s: %s", m->input->path, message);
    }
}

static void describe_input(measurement *m, const fade_block *block, const feed_position *at)
{
    const time_t seconds = (time_t)(block->time_ns / 1000000000);
    struct tm parts;
    char utc[32];
    if (block->time_ns > 0 && gmtime_r(&seconds, &parts) &&
        strftime(utc, sizeof utc, "%FT%TZ", &parts)) {
        json_object_set_new(m->about, "utc", json_string(utc));
    }
    json_object_set_new(m->about, "carrier_hz", json_figure(block->carrier_hz));
    json_object_set_new(m->about, "latitude_deg", json_figure(at->latitude_deg));
    json_object_set_new(m->about, "longitude_deg", json_figure(at->longitude_deg));
}

static fade_status read_all(measurement *m, fade_error *err)
{
    fade_status status = FADE_OK;
    receiver_describe(m->receiver, feed_stream(m->feed));
    while ((status == FADE_OK || status == FADE_AGAIN) && !stop_requested()) {
        fade_block block;
        status = feed_read(m->feed, &block, NULL, err);
        if (status == FADE_OK) {
            const feed_position at = feed_tell(m->feed);
            if (!json_object_get(m->about, "carrier_hz")) {
                describe_input(m, &block, &at);
            }
            m->rate_hz = block.type == FADE_CHANNEL_STATE ? NAN : block.rate_hz;
            receiver_locate(m->receiver, at.latitude_deg, at.longitude_deg);
            status = receiver_push(m->receiver, &block, NULL, err);
        }
    }
    return status <= FADE_END ? FADE_OK : status;
}

static fade_status start(measurement *m, settings *config, bool spare_cores, fade_error *err)
{
    const arguments *own = m->args;
    m->feed = feed_from_operands(config, own, err);
    if (!m->feed ||
        feed_select(m->feed, isnan(own->start_s) ? 0 : own->start_s, own->duration_s, err)) {
        return FADE_ERR_IO;
    }
    const double every_s = config->output.interval_s > 0
                               ? config->output.interval_s
                               : feed_tell(m->feed).total_s / WINDOWS_PER_RECORDING;
    const sink to = {.user = m,
                     .result = take_result,
                     .events = {m, take_event},
                     .parts = FADE_HAS_ANGLE_SPECTRUM,
                     .wants_reports = true,
                     .wants_mean_profiles = true,
                     .ignores_grid = true,
                     .report_every_s = every_s};
    const run_mode mode = spare_cores && config->threads != 1 ? RUN_LOSSLESS : RUN_INLINE;
    m->receiver = receiver_create(config, mode, &to, err);
    return m->receiver ? FADE_OK : FADE_ERR_RANGE;
}

static void explain_silence(measurement *m)
{
    const char *sought = receiver_state(m->receiver)->waiting_for;
    json_object_set_new(m->about, "flags", json_pack("[s]", "no_signal"));
    json_object_set_new(
        m->about, "note",
        json_text(*sought ? sought : "the recording holds no whole frame, or too few to search"));
}

bool measure_input(const arguments *args, report_input *in, bool spare_cores)
{
    fade_error err = {0};
    arguments own = *args;
    own.operands[0] = in->path;
    own.n_operands = 1;
    measurement m = {.args = &own, .input = in, .about = json_object(), .rate_hz = NAN};
    settings *config = args_settings_for(args, in->path, LOAD_PLUGINS, &err);
    if (!config || start(&m, config, spare_cores, &err) != FADE_OK ||
        read_all(&m, &err) != FADE_OK) {
        err.code = FADE_ERR_IO;
        note_failure(&m, &err);
    }
    /* What was read before an error still gets its summary. */
    if (m.receiver && receiver_finish(m.receiver, &err) != FADE_OK) {
        note_failure(&m, &err);
    }
    if (m.receiver && m.failure.code == FADE_OK) {
        explain_silence(&m);
    }
    if (args->tag) {
        json_object_set_new(m.about, "tag", json_text(args->tag));
    }
    receiver_destroy(m.receiver);
    feed_close(m.feed);
    settings_release(config);
    return input_finish(in, m.about, m.failure.code == FADE_OK ? NULL : m.failure.message);
}
