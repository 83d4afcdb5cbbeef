#include "host.h"
#include "courses.h"
#include "gpsd.h"
#include "health.h"
#include "keeper.h"
#include "output/outputs.h"
#include "process.h"
#include "reload.h"

#include "ipc/result_socket.h"
#include "system/clock.h"
#include "tui/board.h"
#include "tui/spectrum.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_COMMANDS = 16 };

struct host {
    const arguments *args;
    const own_capture *own; /* or NULL */
    reloader reloader;
    settings *first; /* the link keeps the configuration that it started with */
    outputs *outputs;
    result_socket *results;
    sink to_outputs, sink;
    fade_log log;
    subscriber *subscriber;
    receiver *receiver;
    health health;
    stream_info info;
    fade_block format;
    fade_error failure;
    keeper keeper;
    gps_link *gps;
    receiver_place place;
    course_history courses;
    report turned; /* a result's, with the course in its bearing */
    double chores_s, status_s, spectrum_s, last_frame_s;
    uint64_t frames_seen, bytes_seen;
    spectrum spectrum;

    pthread_mutex_t lock; /* over the rest */
    board *board;         /* NULL without a dashboard */
    ui_command commands[MAX_COMMANDS];
    size_t n_commands;
};

static void take_result(void *user, const result *given)
{
    host *h = user;
    const array_settings *array = &h->reloader.config->array;
    result r = *given;
    if (array->follow_course && r.report && r.subject.plugin->kind == FADE_ESTIMATOR) {
        h->turned = *r.report;
        h->turned.channel.bearing_deg =
            courses_bearing(&h->courses, r.report->channel.doa_deg,
                            isnan(array->heading_deg) ? 0 : array->heading_deg,
                            r.frame ? now_s() - r.latency_s : NAN);
        r.report = &h->turned;
    }
    h->to_outputs.result(h->outputs, &r);
    if (r.frame) {
        health_add_result(&h->health, r.latency_s);
    }
    if (r.profile) {
        pthread_mutex_lock(&h->lock);
        board_add_result(h->board, &r);
        pthread_mutex_unlock(&h->lock);
    }
}

static void show_event(void *user, json_t *event)
{
    host *h = user;
    const char *name = json_string_value(json_object_get(event, "event"));
    if (h->board && strcmp(name, "status") != 0 && strcmp(name, "truth") != 0 &&
        strcmp(name, "packet") != 0) {
        pthread_mutex_lock(&h->lock);
        view_model_add_event(&h->board->model, event);
        pthread_mutex_unlock(&h->lock);
    }
}

static void take_event(void *user, json_t *event)
{
    host *h = user;
    h->to_outputs.events.take(h->outputs, event);
    show_event(h, event);
}

static void take_warning(void *user, const char *message)
{
    send_event(&((host *)user)->sink.events, "warning", json_pack("{ss}", "kind", "link"), "%s",
               message);
}

static void publish_line(void *user, const char *line)
{
    result_socket_send(user, line);
}

static void destroy(host *h)
{
    receiver_destroy(h->receiver);
    subscriber_close(h->subscriber);
    outputs_close(h->outputs, NULL);
    result_socket_close(h->results);
    reloader_stop(&h->reloader);
    settings_release(h->first);
    spectrum_free(&h->spectrum);
    pthread_mutex_destroy(&h->lock);
    gps_link_close(h->gps);
    board_destroy(h->board);
    free(h);
}

host *host_create(const arguments *args, const own_capture *own, bool has_dashboard,
                  fade_error *err)
{
    host *h = calloc(1, sizeof *h);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory");
    if (!h) {
        return NULL;
    }
    pthread_mutex_init(&h->lock, NULL);
    h->args = args;
    h->own = own;
    h->log = (fade_log){take_warning, h};
    h->board = has_dashboard ? board_create() : NULL;
    h->place = h->info.place = (receiver_place){NAN, NAN, NAN};
    h->info.playback.speed = 1;
    if (has_dashboard == (h->board != NULL) && reloader_start(&h->reloader, args, err) == FADE_OK) {
        h->first = settings_hold(h->reloader.config);
        args_check_secrets(h->first);
        const char *publish = h->first->output.publish;
        h->results = publish ? result_socket_open(publish, &stderr_log, err) : NULL;
        const line_sink also = {h->results, publish ? publish_line : NULL};
        h->outputs = publish && !h->results
                         ? NULL
                         : args_outputs(args, h->first, !has_dashboard, &also, err);
    }
    if (h->outputs) {
        h->to_outputs = outputs_sink(h->outputs);
        h->sink = h->to_outputs;
        h->sink.user = h;
        h->sink.result = take_result;
        h->sink.events = (event_sink){h, take_event};
        h->sink.view_every_s = has_dashboard ? VIEW_EVERY_S : 0;
        outputs_name_source(h->outputs, *(const char *const *)h->first->input.connect.items);
        h->receiver = receiver_create(h->first, RUN_LIVE, &h->sink, err);
        const char *gpsd = h->first->input.gpsd;
        h->gps = h->receiver && gpsd ? gps_link_open(gpsd, err) : NULL;
        h->subscriber = h->receiver && (h->gps || !gpsd)
                            ? subscriber_open(&h->first->input, &h->log, err)
                            : NULL;
    }
    if (!h->subscriber) {
        destroy(h);
        return NULL;
    }
    return h;
}

static void watch_spectrum(host *h, const fade_block *block)
{
    const samples *input = receiver_samples(h->receiver);
    if (h->board && block->type != FADE_CHANNEL_STATE && input->n_rx &&
        input->n_channels == block->n_channels && now_s() > h->spectrum_s) {
        pthread_mutex_lock(&h->lock);
        view_model *b = &h->board->model;
        if (spectrum_add(&h->spectrum, block, input->channel_of[b->link_shown % input->n_rx],
                         h->reloader.config->waveform.swap_iq,
                         b->spectrum_db[b->n_spectra % WATERFALL_ROWS])) {
            b->n_spectra++;
            h->spectrum_s = now_s() + VIEW_EVERY_S;
        }
        pthread_mutex_unlock(&h->lock);
    }
}

/* The sender's place, or else that of our own gpsd. A recording was not made here and now. */
static void locate(host *h, fade_block *block)
{
    const bool is_ours =
        h->gps && !h->info.playback.is_recording && isnan(h->info.place.latitude_deg);
    const gps_fix fix = gps_link_fix(is_ours ? h->gps : NULL, &h->log);
    h->place = is_ours ? (receiver_place){fix.latitude_deg, fix.longitude_deg, fix.course_deg}
                       : h->info.place;
    block->time_ns = block->time_ns ? block->time_ns : gps_time_ns(&fix, block);
    receiver_locate(h->receiver, h->place.latitude_deg, h->place.longitude_deg);
    courses_add(&h->courses, h->place.course_deg);
}

static void take_block(host *h, const fade_block *block, const block_origin *from)
{
    fade_error err = {0};
    fade_block stamped = *block;
    locate(h, &stamped);
    fade_block marked = stamped;
    marked.flags |= from->new_stream ? FADE_BLOCK_GAP | FADE_BLOCK_RETUNED : 0;
    h->health.first_samples_s = h->format.n_channels ? h->health.first_samples_s : now_s();
    h->format = *block;
    if (h->board && h->info.playback.is_recording && (block->flags & FADE_BLOCK_GAP)) {
        pthread_mutex_lock(&h->lock);
        board_outdate(h->board);
        pthread_mutex_unlock(&h->lock);
    }
    keeper_write(&h->keeper, &marked, &h->sink.events);
    pipeline_hurry(receiver_pipeline(h->receiver), subscriber_status(h->subscriber)->backlog > 0.3);
    if (receiver_push(h->receiver, &stamped, from, &err) != FADE_OK) {
        send_event(&h->sink.events, "error", NULL, "%s", err.message);
        h->failure = pipeline_frames(receiver_pipeline(h->receiver)) ? h->failure : err;
    }
    watch_spectrum(h, block);
    h->health.excused_s = block->n_samples ? now_s() : h->health.excused_s;
}

static void take_info(host *h, const delivery *d)
{
    const bool was_ended = h->info.ended;
    stream_info_copy(&h->info, d->info);
    receiver_describe(h->receiver, &h->info.stream);
    if (h->info.name[0]) {
        outputs_name_source(h->outputs, h->info.name);
    }
    if (h->info.ended && !was_ended) {
        /* An empty block at the final index accounts for samples lost at the very end. */
        fade_block last = h->format;
        last.sample_index = d->block.sample_index;
        last.n_samples = last.flags = 0;
        if (h->format.n_channels && !d->origin.new_stream) {
            receiver_push(h->receiver, &last, &d->origin, NULL);
        }
        receiver_pause(h->receiver, NULL);
        send_event(&h->sink.events, "end", NULL, "the source has ended");
    }
}

static link_view view_of_link(const host *h, double bytes_per_s)
{
    const link_status *link = subscriber_status(h->subscriber);
    const input_settings *input = &h->first->input;
    link_view v = {.malformed = link->malformed,
                   .last_samples_s = link->last_samples_s,
                   .bytes_per_s = bytes_per_s,
                   .latency_s = h->health.n_latencies ? h->health.recent_latency_s : NAN,
                   .latitude_deg = h->place.latitude_deg,
                   .longitude_deg = h->place.longitude_deg,
                   .course_deg = h->place.course_deg,
                   .is_live = link->last_samples_s > 0 && !h->health.is_stale,
                   .ended = h->info.ended,
                   .can_tune = input->control && !h->info.playback.is_recording};
    const char *slash = strrchr(h->info.name, '/');
    snprintf(v.endpoint, sizeof v.endpoint, "%.127s",
             !h->own             ? *(const char *const *)input->connect.items
             : !h->info.name[0]  ? "the capture"
             : slash && slash[1] ? slash + 1
                                 : h->info.name);
    if (now_s() < link->last_message_s + STALE_S) {
        memcpy(v.source, h->info.name, sizeof v.source);
    }
    memcpy(v.detail, link->detail, sizeof v.detail);
    memcpy(v.recording, h->keeper.name, sizeof v.recording);
    return v;
}

static void update_model(host *h, double elapsed_s)
{
    const uint64_t bytes = subscriber_status(h->subscriber)->bytes;
    const samples *input = receiver_samples(h->receiver);
    const playback_state *at = &h->info.playback;
    pthread_mutex_lock(&h->lock);
    view_model *b = &h->board->model;
    const double rate = b->link.bytes_per_s;
    b->link = view_of_link(h, rate + 0.2 * ((double)(bytes - h->bytes_seen) / elapsed_s - rate));
    b->playback = (playback_view){at->is_recording, at->paused,     h->first->input.control != NULL,
                                  at->position_s,   at->duration_s, at->speed};
    b->format = h->format;
    b->receiver = *receiver_state(h->receiver);
    if (h->failure.code && !pipeline_frames(receiver_pipeline(h->receiver))) {
        snprintf(b->receiver.waiting_for, sizeof b->receiver.waiting_for, "%s", h->failure.message);
    }
    b->last_frame_s = h->last_frame_s;
    b->edit_refused = h->reloader.is_refused;
    b->n_antennas = view_model_has_samples(b) ? input->n_rx : 0;
    memcpy(b->levels, input->levels, b->n_antennas * sizeof *b->levels);
    b->threshold_db = h->reloader.config->metrics.threshold_db;
    b->offset_hz = h->reloader.config->waveform.offset_hz;
    h->board->n_true_paths = h->info.has_truth && !h->health.is_stale ? h->info.n_paths : 0;
    memcpy(h->board->true_paths, h->info.paths, h->board->n_true_paths * sizeof(fade_path));
    board_update(h->board, receiver_pipeline(h->receiver), elapsed_s);
    pthread_mutex_unlock(&h->lock);
    h->bytes_seen = bytes;
}

/* A driver's own chatter is kept for when the capture fails. */
static void pass_on_warnings(host *h)
{
    char line[1100];
    while (fgets(line, sizeof line, h->own->log)) {
        if (strncmp(line, OWN_PREFIX, strlen(OWN_PREFIX)) == 0) {
            line[strcspn(line, "\n")] = '\0';
            send_event(&h->sink.events, "warning", json_pack("{ss}", "kind", "source"), "%s",
                       line + strlen(OWN_PREFIX));
        }
    }
    clearerr(h->own->log);
}

static bool run_commands(host *h)
{
    ui_command commands[MAX_COMMANDS];
    pthread_mutex_lock(&h->lock);
    const size_t count = h->n_commands;
    memcpy(commands, h->commands, count * sizeof *commands);
    h->n_commands = 0;
    pthread_mutex_unlock(&h->lock);
    for (size_t i = 0; i < count; i++) {
        if (commands[i].kind == COMMAND_SET) {
            reloader_edit(&h->reloader, h->receiver, &h->sink.events, commands[i].text);
        } else if (h->keeper.name[0]) {
            keeper_stop(&h->keeper, &h->sink.events);
        } else {
            keeper_start(&h->keeper, &h->format,
                         h->info.stream.struct_size ? &h->info.stream : NULL, &h->sink.events);
        }
    }
    return count > 0;
}

static void send_status(host *h)
{
    health_report(&h->health, subscriber_status(h->subscriber), h->receiver,
                  outputs_dropped(h->outputs), &h->sink.events);
    if (h->info.has_truth && !h->health.is_stale) {
        const delay_stats delay = delay_stats_of(h->info.paths, h->info.n_paths,
                                                 h->reloader.config->metrics.threshold_db);
        send_event(&h->sink.events, "truth",
                   json_pack("{soso}", "rms_delay_spread_s", json_figure(delay.rms_s), "paths",
                             paths_json(h->info.paths, h->info.n_paths)),
                   "the simulator's channel");
    }
    h->status_s = now_s();
}

static void do_chores(host *h)
{
    const double now = now_s();
    const bool commanded = run_commands(h), forced = take_reload_request();
    if (!commanded && !forced && now < h->chores_s + VIEW_EVERY_S) {
        return;
    }
    const uint64_t frames = pipeline_frames(receiver_pipeline(h->receiver));
    h->last_frame_s = frames > h->frames_seen ? now : h->last_frame_s;
    h->frames_seen = frames;
    reloader_poll(&h->reloader, h->receiver, &h->sink.events, forced);
    receiver_renew_calibration(h->receiver);
    health_watch_link(&h->health, subscriber_status(h->subscriber), &h->info,
                      h->format.type == FADE_CHANNEL_STATE, &h->sink.events);
    if (h->own) {
        pass_on_warnings(h);
    }
    if (now > h->status_s + 1) {
        send_status(h);
    }
    if (h->board) {
        update_model(h, now - h->chores_s);
    }
    outputs_flush(h->outputs);
    const char *failure = h->board ? outputs_new_failure(h->outputs) : NULL;
    if (failure) {
        host_tell(h, "error", failure);
    }
    h->chores_s = now;
}

/* A script cannot look at the screen, so a setup that cannot work ends the run. */
static bool is_hopeless(host *h)
{
    plugin_status stages[MAX_PLUGINS];
    const size_t count = pipeline_status(receiver_pipeline(h->receiver), 0, stages);
    size_t refused = 0;
    for (size_t i = 0; i < count; i++) {
        refused += stages[i].state == PLUGIN_REFUSED;
    }
    if (count && refused == count && !h->health.n_latencies) {
        pipeline_collect(receiver_pipeline(h->receiver));
        fade_error_set(&h->failure, FADE_ERR_RANGE, "no plugin can run on this signal");
    }
    return h->failure.code != FADE_OK;
}

void host_run(host *h)
{
    const double end_s = now_s() + h->args->seconds;
    h->status_s = now_s();
    while (!stop_requested() && !(now_s() > end_s) &&
           (h->board ||
            (outputs_healthy(h->outputs) && !is_hopeless(h) && !(h->own && h->info.ended)))) {
        const bool busy = pipeline_collect(receiver_pipeline(h->receiver));
        const delivery *d = subscriber_receive(h->subscriber, busy ? 1e-3 : 0.03);
        if (d && d->info) {
            take_info(h, d);
        } else if (d) {
            take_block(h, &d->block, &d->origin);
        }
        do_chores(h);
    }
    receiver_finish(h->receiver, NULL);
    keeper_stop(&h->keeper, &h->sink.events);
    if (h->own && h->info.ended) {
        pass_on_warnings(h);
    }
    send_status(h);
    request_stop();
}

exit_status host_finish(host *h)
{
    fade_error err = h->failure;
    const receiver_status *state = receiver_state(h->receiver);
    const bool worked = h->health.n_latencies > 0, quit = h->board && isnan(h->args->seconds);
    exit_status outcome = EXIT_DONE;
    if (outputs_close(h->outputs, &err) != FADE_OK || (h->failure.code && !worked)) {
        outcome = fail(&err);
    } else if (pipeline_frames(receiver_pipeline(h->receiver)) == 0 && !quit) {
        if (state->n_samples) {
            say("no signal: %s",
                state->waiting_for[0] ? state->waiting_for : "too few samples came to search");
        } else if (h->own) {
            /* If the capture has failed, its own message follows. */
            if (!h->own->has_failed()) {
                say("no signal: no samples came from the source");
            }
        } else {
            say("no signal: no samples came from %s; is the capture running?",
                *(const char *const *)h->first->input.connect.items);
        }
        outcome = EXIT_NO_SIGNAL;
    }
    h->outputs = NULL;
    destroy(h);
    return outcome;
}

void host_read_model(host *h, const choices *chosen, view_model *copy)
{
    pthread_mutex_lock(&h->lock);
    board_read(h->board, chosen->transmitter, chosen->link, copy);
    pthread_mutex_unlock(&h->lock);
}

void host_read_news(host *h, view_model *copy)
{
    pthread_mutex_lock(&h->lock);
    view_model_copy_news(copy, &h->board->model);
    pthread_mutex_unlock(&h->lock);
}

void host_command(host *h, const ui_command *w)
{
    pthread_mutex_lock(&h->lock);
    if (h->n_commands < MAX_COMMANDS) {
        h->commands[h->n_commands++] = *w;
    }
    pthread_mutex_unlock(&h->lock);
}

void host_tell(host *h, const char *event, const char *message)
{
    send_event(&(event_sink){h, show_event}, event, NULL, "%s", message);
}

const input_settings *host_input(const host *h)
{
    return &h->first->input;
}
