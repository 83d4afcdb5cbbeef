#include "receiver.h"
#include "levels.h"
#include "mistakes.h"
#include "slips.h"

#include "system/clock.h"
#include "system/files.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Failed searches before the usual mistakes are tried, which takes as long as ten more. */
enum { MISSES_TO_DOUBT = 8 };

struct receiver {
    settings *config, *front_config; /* the waveform keeps the one that it started with */
    run_mode mode;
    event_sink events;
    pipeline *pipeline;
    receiver_status status;
    bool times_front, keeps_filters, spares_remedies;

    source_facts source;
    bool source_changed, has_format;
    fade_block format;
    samples input;
    frame_port port;
    waveform_context context;
    const waveform *kind;
    void *front; /* the waveform's state */
    level_watch watch;
    slip_watch slips;
    const frame_buffer *opened;
    excerpt start; /* of the input, until there is a frame */
    uint32_t n_misses;
    char remedy[128];
    uint64_t next_index, frame_origin, tuning_id;
    long double next_time_s; /* an index may count from 1970 */
    double arrival_s, warned_time_s;
    bool overdriven, restarts;
    time_and_place at_block; /* at the latest block's first sample */
    double block_time_s;

    held_calibration calibration;
    uint64_t tried_stamp; /* of the calibration's file */
};

static void check_calibration(receiver *r, bool retuned)
{
    held_calibration_check(&r->calibration, r->tuning_id, retuned, r->source.rate_hz,
                           r->has_format ? r->format.carrier_hz : NAN, &r->events);
    r->status.calibration = r->calibration.state;
    const calibration *c = r->calibration.values;
    r->context.keeps_filter =
        r->keeps_filters ||
        (c && calibration_response_fits(c, r->source.rate_hz, r->format.carrier_hz));
}

static fade_status use_calibration(receiver *r, const char *path, fade_error *err)
{
    held_calibration fresh;
    if (held_calibration_load(path, &r->calibration, &fresh, err) != FADE_OK ||
        pipeline_calibrate(r->pipeline, fresh.values, err) != FADE_OK) {
        held_calibration_free(&fresh);
        return FADE_ERR_RANGE;
    }
    held_calibration_free(&r->calibration);
    r->calibration = fresh;
    r->tried_stamp = fresh.stamp;
    check_calibration(r, false);
    return FADE_OK;
}

void receiver_renew_calibration(receiver *r)
{
    const char *path = r->config->array.calibration;
    fade_error err = {0};
    if (!path || file_stamp(path) == r->tried_stamp) {
        return;
    }
    r->tried_stamp = file_stamp(path);
    if (use_calibration(r, path, &err) == FADE_OK) {
        send_event(&r->events, "calibration", NULL, "read the calibration again from %s", path);
    } else {
        send_event(&r->events, "error", NULL, "kept the old calibration: %s", err.message);
    }
}

/* The waveform's own time is counted from +1 to -1. */
static void clock_front(receiver *r, double sign)
{
    r->status.front_cpu_s -= r->times_front ? sign * thread_cpu_s() : 0;
}

static frame_buffer *open_stream(void *user, frame_shape *shape, fade_error *err)
{
    receiver *r = user;
    frame_buffer *buffer = pipeline_open(r->pipeline, shape, &r->source, err);
    r->opened = buffer;
    return buffer;
}

static void pass_frame(void *user, const frame_shape *shape, const frame_facts *facts)
{
    receiver *r = user;
    clock_front(r, -1);
    watch_levels(&r->watch, &r->input, r->overdriven, &r->events);
    const bool stale = r->calibration.state == CALIBRATION_STALE;
    frame_facts marked = *facts;
    marked.flags |= r->watch.flags | (stale ? FLAG_STALE_CALIBRATION : 0U);
    marked.flags |=
        r->context.input ? watch_slips(&r->slips, shape, r->opened->grid, &r->events) : 0;
    excerpt_drop(&r->start);
    r->remedy[0] = '\0';
    reception how = {stale ? "the calibration is stale; renew it with `fadescope calibrate`"
                           : bearing_obstacle(marked.flags),
                     r->arrival_s, r->at_block};
    if (how.received.utc_ns && r->context.input) {
        how.received.utc_ns += llround((facts->time_s - r->block_time_s) * 1e9);
    }
    r->status.locked = true;
    r->status.waiting_for[0] = '\0';
    r->status.cfo_hz = facts->cfo_hz;
    r->status.clock_ppm = facts->clock_ppm;
    pipeline_submit(r->pipeline, shape, &marked, &how);
    clock_front(r, 1);
}

static void pass_gap(void *user, const frame_shape *shape)
{
    receiver *r = user;
    clock_front(r, -1);
    watch_levels(&r->watch, &r->input, r->overdriven, &r->events);
    pipeline_gap(r->pipeline, shape);
    clock_front(r, 1);
}

static void note_miss(void *user, const char *sought)
{
    receiver *r = user;
    watch_levels(&r->watch, &r->input, r->overdriven, &r->events);
    snprintf(r->status.waiting_for, sizeof r->status.waiting_for, "%s",
             *r->remedy ? r->remedy : sought);
    r->n_misses++;
}

static void pass_event(void *user, json_t *event)
{
    receiver *r = user;
    watch_levels(&r->watch, &r->input, r->overdriven, &r->events);
    r->status.locked = r->status.locked && strcmp(json_text_at(event, "event"), "unlock") != 0;
    if (r->events.take) {
        r->events.take(r->events.user, event);
    }
}

receiver *receiver_create(settings *config, run_mode mode, const sink *to, fade_error *err)
{
    receiver *r = calloc(1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the receiver");
        return NULL;
    }
    r->config = settings_hold(config);
    r->mode = mode;
    r->events = to->events;
    r->port = (frame_port){r, open_stream, pass_frame, pass_gap, note_miss, {r, pass_event}};
    r->source.rate_hz = r->source.carrier_hz = r->source.heading_deg = r->status.cfo_hz =
        r->status.clock_ppm = NAN;
    r->warned_time_s = -INFINITY;
    receiver_locate(r, NAN, NAN);
    r->pipeline = pipeline_create(config, mode, to, err);
    if (!r->pipeline || use_calibration(r, config->array.calibration, err) != FADE_OK) {
        receiver_destroy(r);
        return NULL;
    }
    return r;
}

static void close_front(receiver *r)
{
    if (r->front) {
        r->kind->destroy(r->front);
    }
    samples_free(&r->input);
    excerpt_drop(&r->start);
    settings_release(r->front_config);
    r->front = NULL;
    r->front_config = NULL;
    r->status.locked = false;
}

void receiver_destroy(receiver *r)
{
    if (r) {
        pipeline_destroy(r->pipeline);
        close_front(r);
        held_calibration_free(&r->calibration);
        settings_release(r->config);
        free(r);
    }
}

void receiver_describe(receiver *r, const fade_stream *described)
{
    source_facts *s = &r->source;
    const bool same_heading = isnan(described->heading_deg)
                                  ? isnan(s->heading_deg)
                                  : described->heading_deg == s->heading_deg;
    bool changed = !same_heading || s->has_positions != (described->positions_m != NULL) ||
                   s->has_offsets != (described->phase_offsets_deg != NULL);
    for (uint32_t c = 0; c < described->n_channels && c < FADE_MAX_CHANNELS; c++) {
        const fade_point at =
            described->positions_m ? described->positions_m[c] : (fade_point){0, 0};
        const double offset = described->phase_offsets_deg ? described->phase_offsets_deg[c] : 0;
        changed = changed || at.x != s->positions_m[c].x || at.y != s->positions_m[c].y ||
                  offset != s->phase_offsets_deg[c];
        s->positions_m[c] = at;
        s->phase_offsets_deg[c] = offset;
    }
    s->heading_deg = described->heading_deg;
    s->has_positions = described->positions_m != NULL;
    s->has_offsets = described->phase_offsets_deg != NULL;
    r->source_changed = r->source_changed || changed;
}

void receiver_locate(receiver *r, double latitude_deg, double longitude_deg)
{
    r->at_block.latitude_deg = latitude_deg;
    r->at_block.longitude_deg = longitude_deg;
}

static void try_mistakes(receiver *r)
{
    if (r->front && r->start.bytes && r->n_misses) {
        excerpt_try_mistakes(&r->start, &r->front_config->waveform, r->remedy, sizeof r->remedy);
    }
    if (*r->remedy) {
        snprintf(r->status.waiting_for, sizeof r->status.waiting_for, "%s", r->remedy);
    }
}

/* Gives the waveform a block of channel state, or with NULL lets it read the samples. */
static fade_status run_front(receiver *r, const fade_block *state, bool last, fade_error *err)
{
    fade_error why = {FADE_ERR_NOMEM, "no memory for the front end"};
    clock_front(r, 1);
    const fade_status status =
        state ? r->kind->take(r->front, state, &why) : r->kind->step(r->front, last, &why);
    clock_front(r, -1);
    watch_levels(&r->watch, &r->input, r->overdriven, &r->events);
    if (status != FADE_OK) {
        close_front(r);
        return fade_error_set(err, status, "%s", why.message);
    }
    return FADE_OK;
}

fade_status receiver_pause(receiver *r, fade_error *err)
{
    if (r->restarts || !r->front) {
        return FADE_OK;
    }
    const fade_status status = r->context.input ? run_front(r, NULL, true, err) : FADE_OK;
    pipeline_gap(r->pipeline, NULL);
    r->restarts = true;
    r->status.locked = false;
    return status;
}

static fade_status open_samples(receiver *r, const fade_block *block, fade_error *err)
{
    const waveform_settings *w = &r->config->waveform;
    const fade_list *map = &r->config->array.channel_map;
    if (fabs(w->offset_hz) > block->rate_hz / 2) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "waveform.offset_hz is %.9g, and the capture reaches only %.9g Hz either way",
            w->offset_hz, block->rate_hz / 2);
    }
    if (settings_check_array(r->config, block->n_channels, err) != FADE_OK ||
        samples_init(&r->input, block, map->count ? map->items : NULL,
                     map->count ? (uint32_t)map->count : block->n_channels, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    r->input.mirrored = w->swap_iq;
    r->input.offset_turns = w->offset_hz / block->rate_hz;
    return FADE_OK;
}

/* Each snapshot of channel state describes itself. */
static bool is_new_format(const receiver *r, const fade_block *block)
{
    return block->type == FADE_CHANNEL_STATE ? r->format.type != FADE_CHANNEL_STATE
                                             : !same_format(block, &r->format);
}

static fade_status open_front(receiver *r, const fade_block *block, fade_error *err)
{
    const waveform_settings *w = &r->config->waveform;
    const bool is_state = block->type == FADE_CHANNEL_STATE;
    if (r->has_format && is_new_format(r, block)) {
        send_event(&r->events, "warning", json_pack("{ss}", "kind", "format_change"),
                   "the input changed to %u x %.9g MS/s %s at %.9g MHz; starting afresh",
                   block->n_channels, block->rate_hz / 1e6, fade_sample_name(block->type),
                   block->carrier_hz / 1e6);
    }
    close_front(r);
    pipeline_end_streams(r->pipeline);
    r->format = *block;
    r->has_format = r->restarts = true;
    r->source_changed = false;
    r->watch = (level_watch){0};
    r->slips = (slip_watch){0};
    r->start = (excerpt){.is_tried = r->spares_remedies};
    r->n_misses = 0;
    r->remedy[0] = '\0';
    r->source.n_channels = block->n_channels;
    r->source.carrier_hz = r->format.carrier_hz + w->offset_hz;
    r->source.rate_hz = is_state ? NAN : block->rate_hz;
    r->front_config = settings_hold(r->config);
    r->kind = waveform_to_run(w);
    r->context = (waveform_context){is_state ? NULL : &r->input, &r->port,
                                    r->source.carrier_hz,        r->config->array.channel_map,
                                    r->mode == RUN_LIVE,         false};
    check_calibration(r, false);
    if (is_state ? !r->kind->take : !r->kind->step) {
        return fade_error_set(err, FADE_ERR_RANGE, "the waveform %s takes %s", r->kind->name,
                              is_state ? "samples, and the input is channel state"
                                       : "channel state, not samples");
    }
    r->front = is_state || open_samples(r, block, err) == FADE_OK
                   ? r->kind->create(w, &r->context, err)
                   : NULL;
    return r->front ? FADE_OK : FADE_ERR_RANGE;
}

/* Accounts for the samples between the last block and this one. */
static fade_status follow_index(receiver *r, const fade_block *block, bool new_stream,
                                fade_error *err)
{
    const bool first = r->status.n_samples == 0,
               fresh = new_stream || block->sample_index < r->next_index;
    const uint64_t lost = first || fresh ? 0 : block->sample_index - r->next_index;
    if (first || (!fresh && !lost && !(block->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED)))) {
        r->next_time_s = first && r->mode != RUN_LIVE ? (double)block->sample_index / block->rate_hz
                                                      : r->next_time_s;
        return FADE_OK;
    }
    const fade_status status = receiver_pause(r, err);
    r->frame_origin = fresh ? 0 : lost ? r->frame_origin : block->sample_index;
    r->status.n_gaps++;
    r->status.lost_samples += lost;
    json_t *fields = json_pack("{sosI}", "time_s", json_figure((double)r->next_time_s),
                               "lost_samples", (json_int_t)lost);
    r->next_time_s += (double)lost / block->rate_hz;
    if (lost) {
        send_event(&r->events, "gap", fields, "gap: %llu samples lost", (unsigned long long)lost);
    } else {
        send_event(&r->events, "gap", fields, "gap: the %s starts again",
                   fresh ? "stream" : "signal");
    }
    return status;
}

static fade_status take_run(receiver *r, const fade_block *block, size_t first, size_t end,
                            fade_error *err)
{
    if (first == end) {
        return FADE_OK;
    }
    if (r->restarts) {
        samples_restart(&r->input);
        r->kind->restart(r->front, (double)r->next_time_s + (double)first / block->rate_hz,
                         block->sample_index + first - r->frame_origin);
        r->restarts = false;
    }
    samples_lend(&r->input,
                 (const uint8_t *)block->data +
                     first * fade_sample_size(block->type) * block->n_channels,
                 end - first);
    const fade_status status = run_front(r, NULL, false, err);
    clock_front(r, 1);
    const fade_status kept = samples_keep(&r->input, err);
    clock_front(r, -1);
    return status == FADE_OK ? kept : status;
}

/* A sample that is not finite is a gap, so that it reaches no filter's memory. */
static fade_status take_samples(receiver *r, const fade_block *block, fade_error *err)
{
    fade_status status = FADE_OK;
    for (size_t first = 0; first < block->n_samples && status == FADE_OK;) {
        const size_t bad = find_sample(block, first, false);
        status = take_run(r, block, first, bad, err);
        first = find_sample(block, bad, true);
        if (first > bad && status == FADE_OK) {
            status = receiver_pause(r, err);
            const double time_s = (double)r->next_time_s + (double)bad / block->rate_hz;
            if (time_s > r->warned_time_s + 1) {
                r->warned_time_s = time_s;
                send_event(&r->events, "warning",
                           json_pack("{sssf}", "kind", "not_finite", "time_s", time_s),
                           "samples at %.6f s are NaN, infinite or over 1e12, and count as a gap",
                           time_s);
            }
        }
    }
    return status;
}

static fade_status take_state(receiver *r, const fade_block *block, bool new_stream,
                              fade_error *err)
{
    if (!new_stream && r->status.n_samples && block->sample_index > r->next_index) {
        r->status.lost_samples += block->sample_index - r->next_index;
        r->status.n_gaps++;
    }
    if (new_stream || (block->flags & FADE_BLOCK_GAP)) {
        receiver_pause(r, err);
    }
    if (r->restarts) {
        r->kind->restart(r->front, 0, block->sample_index);
        r->restarts = false;
    }
    return block->n_samples ? run_front(r, block, false, err) : FADE_OK;
}

fade_status receiver_push(receiver *r, const fade_block *given, const block_origin *from,
                          fade_error *err)
{
    if (block_fault(given)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a block of samples %s", block_fault(given));
    }
    fade_block copy = *given, *block = &copy;
    block->carrier_hz = block->carrier_hz > 0 ? block->carrier_hz : NAN;
    const block_origin how = from ? *from : (block_origin){.arrival_s = now_s()};
    const bool is_state = block->type == FADE_CHANNEL_STATE;
    const bool retuned = r->status.n_samples > 0 &&
                         ((block->flags & FADE_BLOCK_RETUNED) || how.tuning_id != r->tuning_id);
    fade_status status = is_state ? FADE_OK : follow_index(r, block, how.new_stream, err);
    if (status == FADE_OK && (!r->has_format || r->source_changed || is_new_format(r, block))) {
        status = receiver_pause(r, err);
        status = status == FADE_OK ? open_front(r, block, err) : status;
    }
    r->tuning_id = how.tuning_id;
    r->arrival_s = how.arrival_s;
    r->overdriven = block->flags & FADE_BLOCK_OVERDRIVE;
    r->at_block.utc_ns = block->time_ns;
    r->block_time_s = (double)r->next_time_s;
    check_calibration(r, retuned);
    if (status == FADE_OK && r->front) {
        if (!is_state) {
            excerpt_add(&r->start, block, r->input.channel_of[0]);
        }
        status = is_state ? take_state(r, block, how.new_stream, err) : take_samples(r, block, err);
    }
    if (r->n_misses >= MISSES_TO_DOUBT && excerpt_is_full(&r->start)) {
        try_mistakes(r);
    }
    r->next_index = block->sample_index + block->n_samples;
    r->next_time_s += is_state ? 0 : (double)block->n_samples / block->rate_hz;
    r->status.n_samples += block->n_samples;
    return status;
}

fade_status receiver_finish(receiver *r, fade_error *err)
{
    const fade_status status = receiver_pause(r, err);
    try_mistakes(r);
    pipeline_finish(r->pipeline);
    return status;
}

fade_status receiver_configure(receiver *r, settings *config, char *changes, size_t size,
                               fade_error *err)
{
    const bool same_array = settings_same(r->config, config, "array");
    const bool afresh = !same_array || !settings_same(r->config, config, "waveform") ||
                        config->metrics.hidden_pilots != r->config->metrics.hidden_pilots;
    if (!same_array &&
        ((r->has_format && settings_check_array(config, r->format.n_channels, err)) ||
         use_calibration(r, config->array.calibration, err))) {
        return FADE_ERR_RANGE;
    }
    const bool restarts = afresh || (r->has_format && !r->front);
    if (restarts) {
        close_front(r);
        pipeline_end_streams(r->pipeline);
        r->source_changed = true;
    }
    pipeline_configure(r->pipeline, config, changes, size);
    settings_release(r->config);
    r->config = settings_hold(config);
    if (restarts) {
        snprintf(changes + strlen(changes), size - strlen(changes), "%srestarted the front end",
                 *changes ? ", " : "");
    }
    return FADE_OK;
}

void receiver_keep_filters(receiver *r)
{
    r->keeps_filters = true;
}

void receiver_spare_remedies(receiver *r)
{
    r->spares_remedies = true;
}

void receiver_time_front(receiver *r)
{
    r->times_front = true;
}

pipeline *receiver_pipeline(receiver *r)
{
    return r->pipeline;
}

const receiver_status *receiver_state(const receiver *r)
{
    return &r->status;
}

const samples *receiver_samples(const receiver *r)
{
    return &r->input;
}
