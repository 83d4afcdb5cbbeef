#include "host_state.h"
#include "process.h"

#include "system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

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
    host_show_result(h, &r);
}

static void take_event(void *user, json_t *event)
{
    host *h = user;
    h->to_outputs.events.take(h->outputs, event);
    host_show_event(h, event);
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
    keeper_write(&h->keeper, &marked, &h->sink.events);
    host_show_block(h, block);
    pipeline_hurry(receiver_pipeline(h->receiver), subscriber_status(h->subscriber)->backlog > 0.3);
    if (receiver_push(h->receiver, &stamped, from, &err) != FADE_OK) {
        send_event(&h->sink.events, "error", NULL, "%s", err.message);
        h->failure = pipeline_frames(receiver_pipeline(h->receiver)) ? h->failure : err;
    }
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
    host_show_state(h, now - h->chores_s);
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

const input_settings *host_input(const host *h)
{
    return &h->first->input;
}
