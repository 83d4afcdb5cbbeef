/* The host's dealings with the dashboard, all under one lock. */
#include "host_state.h"

#include "system/clock.h"

#include <math.h>
#include <string.h>

void host_show_result(host *h, const result *r)
{
    if (h->board && r->profile) {
        pthread_mutex_lock(&h->lock);
        board_add_result(h->board, r);
        pthread_mutex_unlock(&h->lock);
    }
}

void host_show_event(void *user, json_t *event)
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

void host_show_block(host *h, const fade_block *block)
{
    if (!h->board) {
        return;
    }
    const samples *input = receiver_samples(h->receiver);
    pthread_mutex_lock(&h->lock);
    const uint32_t link = h->board->model.link_shown;
    if (h->info.playback.is_recording && (block->flags & FADE_BLOCK_GAP)) {
        board_outdate(h->board);
    }
    pthread_mutex_unlock(&h->lock);
    if (block->type != FADE_CHANNEL_STATE && input->n_rx &&
        input->n_channels == block->n_channels) {
        spectrum_add(&h->spectrum, block, input->channel_of[link % input->n_rx],
                     h->reloader.config->waveform.swap_iq);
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

void host_show_state(host *h, double elapsed_s)
{
    if (!h->board) {
        return;
    }
    const uint64_t bytes = subscriber_status(h->subscriber)->bytes;
    const samples *input = receiver_samples(h->receiver);
    const playback_state *at = &h->info.playback;
    pthread_mutex_lock(&h->lock);
    view_model *b = &h->board->model;
    const double rate = b->link.bytes_per_s;
    b->link = view_of_link(h, rate + 0.2 * ((double)(bytes - h->bytes_seen) / elapsed_s - rate));
    b->playback = (playback_view){at->is_recording, at->paused,     h->first->input.control != NULL,
                                  at->position_s,   at->duration_s, at->speed};
    const bool is_retuned = b->format.rate_hz != h->format.rate_hz ||
                            fabs(b->format.carrier_hz - h->format.carrier_hz) > 0;
    b->n_spectra = is_retuned ? 0 : b->n_spectra;
    b->n_spectra += spectrum_take(&h->spectrum, b->spectrum_db[b->n_spectra % WATERFALL_ROWS]);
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
    send_event(&(event_sink){h, host_show_event}, event, NULL, "%s", message);
}
