#include "host.h"
#include "health.h"
#include "output/outputs.h"
#include "process.h"
#include "reload.h"

#include "ipc/result_socket.h"
#include "system/clock.h"
#include "tui/spectrum.h"

#include <fadescope/recording.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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
    fade_recorder *recorder;
    char recording[128];
    double chores_s, status_s, spectrum_s, last_frame_s;
    uint64_t frames_seen, bytes_seen;
    spectrum spectrum;

    pthread_mutex_t lock; /* over the rest */
    view_model *model;
    ui_command commands[MAX_COMMANDS];
    size_t n_commands;
};

static void take_result(void *user, const result *r)
{
    host *h = user;
    h->to_outputs.result(h->outputs, r);
    if (r->frame) {
        health_add_result(&h->health, r->latency_s);
    }
    if (r->profile) {
        pthread_mutex_lock(&h->lock);
        view_model_add_result(h->model, r);
        pthread_mutex_unlock(&h->lock);
    }
}

static void show_event(void *user, json_t *event)
{
    host *h = user;
    const char *name = json_string_value(json_object_get(event, "event"));
    if (h->model && strcmp(name, "status") != 0 && strcmp(name, "truth") != 0 &&
        strcmp(name, "packet") != 0) {
        pthread_mutex_lock(&h->lock);
        view_model_add_event(h->model, event);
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
    free(h->model);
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
    h->model = has_dashboard ? calloc(1, sizeof *h->model) : NULL;
    if (has_dashboard == (h->model != NULL) && reloader_start(&h->reloader, args, err) == FADE_OK) {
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
        h->subscriber = h->receiver ? subscriber_open(&h->first->input, &h->log, err) : NULL;
    }
    if (!h->subscriber) {
        destroy(h);
        return NULL;
    }
    return h;
}

void fresh_name(char *name, size_t size, const char *ending)
{
    char stamp[32];
    const time_t now = time(NULL);
    struct tm local;
    strftime(stamp, sizeof stamp, "%Y%m%d-%H%M%S", localtime_r(&now, &local));
    snprintf(name, size, "fadescope-%s%s", stamp, ending);
    for (int n = 2; access(name, F_OK) == 0; n++) {
        snprintf(name, size, "fadescope-%s-%d%s", stamp, n, ending);
    }
}

static void stop_recording(host *h, const char *why)
{
    fade_error err = {0};
    if (fade_recorder_finish(h->recorder, &err) != FADE_OK || why) {
        send_event(&h->sink.events, "error", NULL, "the recording %s has stopped: %s", h->recording,
                   why ? why : err.message);
    } else if (h->recorder) {
        send_event(&h->sink.events, "recording", NULL, "saved %s", h->recording);
    }
    h->recorder = NULL;
    h->recording[0] = '\0';
}

static void toggle_recording(host *h)
{
    fade_error err = {0};
    if (h->recorder) {
        stop_recording(h, NULL);
        return;
    }
    fresh_name(h->recording, sizeof h->recording, ".sigmf-meta");
    h->recorder = fade_recorder_create(
        h->recording, h->info.stream.struct_size ? &h->info.stream : NULL, false, &err);
    if (h->recorder) {
        send_event(&h->sink.events, "recording", NULL, "recording to %s", h->recording);
    } else {
        stop_recording(h, err.message);
    }
}

static void watch_spectrum(host *h, const fade_block *block)
{
    const samples *input = receiver_samples(h->receiver);
    if (h->model && input->n_rx && input->n_channels == block->n_channels &&
        now_s() > h->spectrum_s) {
        pthread_mutex_lock(&h->lock);
        if (spectrum_add(&h->spectrum, block, input->channel_of[h->model->link_shown % input->n_rx],
                         h->model->spectrum_db)) {
            h->spectrum_s = now_s() + VIEW_EVERY_S;
        }
        pthread_mutex_unlock(&h->lock);
    }
}

static void take_block(host *h, const fade_block *block, const block_origin *from)
{
    fade_error err = {0};
    fade_block marked = *block;
    marked.flags |= from->new_stream ? FADE_BLOCK_GAP | FADE_BLOCK_RETUNED : 0;
    h->health.first_samples_s = h->format.n_channels ? h->health.first_samples_s : now_s();
    h->format = *block;
    if (h->recorder && fade_recorder_write(h->recorder, &marked, &err) != FADE_OK) {
        stop_recording(h, err.message);
    }
    pipeline_hurry(receiver_pipeline(h->receiver), subscriber_status(h->subscriber)->backlog > 0.3);
    if (receiver_push(h->receiver, block, from, &err) != FADE_OK) {
        send_event(&h->sink.events, "error", NULL, "%s", err.message);
        h->failure = pipeline_frames(receiver_pipeline(h->receiver)) ? h->failure : err;
    }
    watch_spectrum(h, block);
}

static void take_info(host *h, const delivery *d)
{
    const bool was_ended = h->info.ended;
    stream_info_copy(&h->info, d->info);
    receiver_describe(h->receiver, &h->info.stream);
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

static void update_model(host *h, double elapsed_s)
{
    const link_status *link = subscriber_status(h->subscriber);
    const samples *input = receiver_samples(h->receiver);
    pthread_mutex_lock(&h->lock);
    view_model *b = h->model;
    const double rate =
        b->link.bytes_per_s +
        0.2 * ((double)(link->bytes - h->bytes_seen) / elapsed_s - b->link.bytes_per_s);
    b->link = (link_view){.malformed = link->malformed,
                          .last_samples_s = link->last_samples_s,
                          .bytes_per_s = rate,
                          .latency_s = h->health.n_latencies ? h->health.recent_latency_s : NAN,
                          .ended = h->info.ended,
                          .can_tune = h->first->input.control != NULL};
    snprintf(b->link.endpoint, sizeof b->link.endpoint, "%s",
             *(const char *const *)h->first->input.connect.items);
    memcpy(b->link.detail, link->detail, sizeof b->link.detail);
    memcpy(b->link.recording, h->recording, sizeof b->link.recording);
    b->format = h->format;
    b->receiver = *receiver_state(h->receiver);
    if (h->failure.code && !pipeline_frames(receiver_pipeline(h->receiver))) {
        snprintf(b->receiver.waiting_for, sizeof b->receiver.waiting_for, "%s", h->failure.message);
    }
    b->last_frame_s = h->last_frame_s;
    b->edit_refused = h->reloader.is_refused;
    b->n_antennas = input->n_rx;
    memcpy(b->levels, input->levels, input->n_rx * sizeof *b->levels);
    b->threshold_db = h->reloader.config->metrics.threshold_db;
    view_model_set_plugins(b, receiver_pipeline(h->receiver));
    view_model_set_truth(b, h->info.paths,
                         h->info.has_truth && !h->health.is_stale ? h->info.n_paths : 0);
    pthread_mutex_unlock(&h->lock);
    h->bytes_seen = link->bytes;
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
        } else {
            toggle_recording(h);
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
    health_watch_link(&h->health, subscriber_status(h->subscriber), h->info.ended, &h->sink.events);
    if (now > h->status_s + 1) {
        send_status(h);
    }
    if (h->model) {
        update_model(h, now - h->chores_s);
    }
    outputs_flush(h->outputs);
    const char *failure = h->model ? outputs_new_failure(h->outputs) : NULL;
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
           (h->model ||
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
    stop_recording(h, NULL);
    send_status(h);
    request_stop();
}

exit_status host_finish(host *h)
{
    fade_error err = h->failure;
    const receiver_status *state = receiver_state(h->receiver);
    const bool worked = h->health.n_latencies > 0, quit = h->model && isnan(h->args->seconds);
    exit_status outcome = EXIT_DONE;
    if (outputs_close(h->outputs, &err) != FADE_OK || (h->failure.code && !worked)) {
        outcome = fail(&err);
    } else if (pipeline_frames(receiver_pipeline(h->receiver)) == 0 && !quit) {
        if (state->n_samples) {
            say("no signal: %s",
                state->waiting_for[0] ? state->waiting_for : "too few samples came to search");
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

void host_read_model(host *h, uint32_t link_shown, view_model *copy)
{
    pthread_mutex_lock(&h->lock);
    for (uint32_t i = 0; link_shown != h->model->link_shown && i < h->model->n_plugins; i++) {
        h->model->plugins[i].n_responses = 0;
    }
    h->model->link_shown = link_shown;
    view_model_copy(copy, h->model);
    pthread_mutex_unlock(&h->lock);
}

void host_read_news(host *h, view_model *copy)
{
    pthread_mutex_lock(&h->lock);
    view_model_copy_news(copy, h->model);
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
