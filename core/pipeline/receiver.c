#include "receiver.h"
#include "announce.h"
#include "system/clock.h"
#include "levels.h"

#include "waveforms/csi/csi.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct receiver {
    settings *config, *front_config; /* the front end keeps the one that it started with */
    run_mode mode;
    sink sink;
    pipeline *pipeline;
    receiver_status status;
    bool times_front;

    source_facts source;
    bool source_changed, has_format, announces_lock;
    fade_block format;
    samples input;
    front *front;
    level_watch watch;
    uint64_t next_index, frame_origin, tuning_id;
    double next_time_s, arrival_s, warned_time_s;
    bool overdriven, restarts;

    calibration calibration;
    uint64_t calibration_stamp;
};

static fade_status read_calibration(const settings *config, calibration *c, fade_error *err)
{
    c->n_channels = 0;
    return config->array.calibration ? calibration_load(config->array.calibration, c, err)
                                     : FADE_OK;
}

static void check_calibration(receiver *r, bool retuned)
{
    const calibration *c = &r->calibration;
    const bool other_tuning = c->tuning_id && r->tuning_id ? c->tuning_id != r->tuning_id : retuned;
    if (r->status.calibration == CALIBRATION_GOOD &&
        (other_tuning || fabs(c->carrier_hz - r->source.carrier_hz) > 1)) {
        r->status.calibration = CALIBRATION_STALE;
        sink_event(&r->sink, "warning", json_pack("{ss}", "kind", "stale_calibration"),
                   "the calibration is stale, since the radio was retuned or restarted; there are "
                   "no bearings until `fadescope calibrate` renews it");
    }
}

static fade_status use_calibration(receiver *r, const settings *config, fade_error *err)
{
    calibration c;
    r->calibration_stamp = config->array.calibration ? file_stamp(config->array.calibration) : 0;
    if (read_calibration(config, &c, err) != FADE_OK ||
        pipeline_calibrate(r->pipeline, &c, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    r->calibration = c;
    r->status.calibration = c.n_channels ? CALIBRATION_GOOD : CALIBRATION_NONE;
    check_calibration(r, false);
    return FADE_OK;
}

void receiver_renew_calibration(receiver *r)
{
    const char *path = r->config->array.calibration;
    fade_error err = {0};
    if (!path || file_stamp(path) == r->calibration_stamp) {
        return;
    }
    if (use_calibration(r, r->config, &err) == FADE_OK) {
        sink_event(&r->sink, "calibration", NULL, "read the calibration again from %s", path);
    } else {
        sink_event(&r->sink, "error", NULL, "kept the old calibration: %s", err.message);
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
    r->sink = *to;
    r->source.carrier_hz = r->source.heading_deg = r->status.cfo_hz = r->status.clock_ppm = NAN;
    r->warned_time_s = -INFINITY;
    r->pipeline = pipeline_create(config, mode, to, err);
    if (!r->pipeline || use_calibration(r, config, err) != FADE_OK) {
        receiver_destroy(r);
        return NULL;
    }
    return r;
}

static void close_front(receiver *r)
{
    front_destroy(r->front);
    samples_free(&r->input);
    settings_release(r->front_config);
    r->front = NULL;
    r->front_config = NULL;
    r->has_format = r->status.locked = false;
}

void receiver_destroy(receiver *r)
{
    if (r) {
        pipeline_destroy(r->pipeline);
        close_front(r);
        settings_release(r->config);
        free(r);
    }
}

void receiver_describe(receiver *r, const fade_stream *stream)
{
    source_facts *s = &r->source;
    const bool same_heading =
        isnan(stream->heading_deg) ? isnan(s->heading_deg) : stream->heading_deg == s->heading_deg;
    bool changed = !same_heading || s->has_positions != (stream->positions_m != NULL) ||
                   s->has_offsets != (stream->phase_offsets_deg != NULL);
    for (uint32_t c = 0; c < stream->n_channels && c < FADE_MAX_CHANNELS; c++) {
        const fade_point at = stream->positions_m ? stream->positions_m[c] : (fade_point){0, 0};
        const double offset = stream->phase_offsets_deg ? stream->phase_offsets_deg[c] : 0;
        changed = changed || at.x != s->positions_m[c].x || at.y != s->positions_m[c].y ||
                  offset != s->phase_offsets_deg[c];
        s->positions_m[c] = at;
        s->phase_offsets_deg[c] = offset;
    }
    s->heading_deg = stream->heading_deg;
    s->has_positions = stream->positions_m != NULL;
    s->has_offsets = stream->phase_offsets_deg != NULL;
    r->source_changed = r->source_changed || changed;
}

static const char *bearing_obstacle(const receiver *r)
{
    if (r->status.calibration == CALIBRATION_STALE) {
        return "the calibration is stale; renew it with `fadescope calibrate`";
    }
    return r->watch.has_dead_antenna ? "an antenna is dead; leave it out with array.channel_map"
                                     : NULL;
}

static void pass_frame(receiver *r, const frame_facts *facts)
{
    if (r->announces_lock) {
        announce_lock(&r->sink, front_shape(r->front), front_acquisition(r->front), facts);
    }
    r->announces_lock = false;
    r->status.cfo_hz = facts->cfo_hz;
    r->status.clock_ppm = facts->clock_ppm;
    pipeline_submit(r->pipeline, facts, bearing_obstacle(r), r->arrival_s);
}

static fade_status pump(receiver *r, bool last, fade_error *err)
{
    for (;;) {
        frame_slot *slot = pipeline_slot(r->pipeline);
        frame_facts facts;
        fade_error why;
        const double began_s = r->times_front ? thread_cpu_s() : 0;
        const front_event event =
            front_step(r->front, last, slot ? slot->grid : NULL, &facts, &why);
        r->status.front_cpu_s += r->times_front ? thread_cpu_s() - began_s : 0;
        watch_levels(&r->watch, &r->input, r->overdriven, &r->sink);
        if (event == FRONT_WAIT) {
            return FADE_OK;
        }
        if (event == FRONT_FRAME) {
            pass_frame(r, &facts);
        } else if (event == FRONT_LOCK) {
            r->status.locked = r->announces_lock = true;
            r->status.n_locks++;
            r->status.waiting_for[0] = '\0';
        } else if (event == FRONT_MISS) {
            snprintf(r->status.waiting_for, sizeof r->status.waiting_for, "%s", why.message);
        } else if (event == FRONT_BREAK || event == FRONT_LOST) {
            pipeline_gap(r->pipeline);
        } else if (event == FRONT_ERROR ||
                   pipeline_reshape(r->pipeline, front_shape(r->front), &r->source, &why)) {
            close_front(r);
            r->has_format = true;
            return fade_error_set(err, why.code, "%s", why.message);
        }
        if (event == FRONT_LOST) {
            r->status.locked = false;
            sink_event(&r->sink, "unlock", NULL, "%s; searching again", why.message);
        }
    }
}

fade_status receiver_pause(receiver *r, fade_error *err)
{
    if (r->restarts || !r->front) {
        return FADE_OK;
    }
    const fade_status status = pump(r, true, err);
    pipeline_gap(r->pipeline);
    r->restarts = true;
    r->status.locked = false;
    return status;
}

static fade_status open_front(receiver *r, const fade_block *block, fade_error *err)
{
    const fade_list *map = &r->config->array.channel_map;
    if (r->has_format && !same_format(block, &r->format)) {
        sink_event(&r->sink, "warning", json_pack("{ss}", "kind", "format_change"),
                   "the input changed to %u x %.9g MS/s %s at %.9g MHz; starting afresh",
                   block->n_channels, block->rate_hz / 1e6, fade_sample_name(block->type),
                   block->carrier_hz / 1e6);
    }
    close_front(r);
    r->format = *block;
    r->has_format = r->restarts = true;
    r->source_changed = false;
    r->watch = (level_watch){0};
    r->source.n_channels = block->n_channels;
    r->source.carrier_hz = block->carrier_hz > 0 ? block->carrier_hz : NAN;
    r->front_config = settings_hold(r->config);
    if (station_check_array(r->config, block->n_channels, err) != FADE_OK ||
        samples_init(&r->input, block, map->count ? map->items : NULL,
                     map->count ? (uint32_t)map->count : block->n_channels, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    r->front = front_create(r->config, &r->input, r->mode == RUN_LIVE, err);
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
    json_t *fields = json_pack("{sosI}", "time_s", json_figure(r->next_time_s), "lost_samples",
                               (json_int_t)lost);
    r->next_time_s += (double)lost / block->rate_hz;
    if (lost) {
        sink_event(&r->sink, "gap", fields, "gap: %llu samples lost", (unsigned long long)lost);
    } else {
        sink_event(&r->sink, "gap", fields, "gap: the %s starts again",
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
        front_restart(r->front, r->next_time_s + (double)first / block->rate_hz,
                      block->sample_index + first - r->frame_origin);
        r->restarts = false;
    }
    samples_lend(&r->input,
                 (const uint8_t *)block->data +
                     first * fade_sample_size(block->type) * block->n_channels,
                 end - first);
    const fade_status status = pump(r, false, err);
    const double began_s = r->times_front ? thread_cpu_s() : 0;
    const fade_status kept = samples_keep(&r->input, err);
    r->status.front_cpu_s += r->times_front ? thread_cpu_s() - began_s : 0;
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
            const double time_s = r->next_time_s + (double)bad / block->rate_hz;
            if (time_s > r->warned_time_s + 1) {
                r->warned_time_s = time_s;
                sink_event(&r->sink, "warning",
                           json_pack("{sssf}", "kind", "not_finite", "time_s", time_s),
                           "samples at %.6f s are NaN, infinite or over 1e12, and count as a gap",
                           time_s);
            }
        }
    }
    return status;
}

fade_status receiver_push(receiver *r, const fade_block *block, const block_origin *from,
                          fade_error *err)
{
    if (block_fault(block)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a block of samples %s", block_fault(block));
    }
    const block_origin how = from ? *from : (block_origin){.arrival_s = now_s()};
    const bool retuned = r->status.n_samples > 0 &&
                         ((block->flags & FADE_BLOCK_RETUNED) || how.tuning_id != r->tuning_id);
    fade_status status = follow_index(r, block, how.new_stream, err);
    if (status == FADE_OK &&
        (!r->has_format || r->source_changed || !same_format(block, &r->format))) {
        status = receiver_pause(r, err);
        status = status == FADE_OK ? open_front(r, block, err) : status;
    }
    r->tuning_id = how.tuning_id;
    r->arrival_s = how.arrival_s;
    r->overdriven = block->flags & FADE_BLOCK_OVERDRIVE;
    check_calibration(r, retuned);
    status = status == FADE_OK && r->front ? take_samples(r, block, err) : status;
    r->next_index = block->sample_index + block->n_samples;
    r->next_time_s += (double)block->n_samples / block->rate_hz;
    r->status.n_samples += block->n_samples;
    return status;
}

fade_status receiver_finish(receiver *r, fade_error *err)
{
    const fade_status status = receiver_pause(r, err);
    pipeline_finish(r->pipeline);
    return status;
}

fade_status receiver_run_csi(receiver *r, const char *path, bool (*stop)(void), fade_error *err)
{
    csi *file = csi_open(r->config, path, err);
    if (!file) {
        return err->code;
    }
    r->source.n_channels = csi_channels(file);
    r->source.carrier_hz = r->config->waveform.carrier_hz;
    check_calibration(r, false);
    fade_status status = station_check_array(r->config, r->source.n_channels, err);
    status = status == FADE_OK ? pipeline_reshape(r->pipeline, csi_shape(file), &r->source, err)
                               : status;
    while (status == FADE_OK && !stop()) {
        frame_slot *slot = pipeline_slot(r->pipeline);
        frame_facts facts;
        status = csi_read(file, slot->grid, slot->times_s, &facts, err);
        if (status == FADE_OK) {
            pipeline_submit(r->pipeline, &facts, bearing_obstacle(r), now_s());
        } else if (status == FADE_AGAIN) {
            pipeline_gap(r->pipeline);
            sink_event(&r->sink, "warning",
                       json_pack("{sssf}", "kind", "not_finite", "time_s", facts.time_s),
                       "the frame at %.6f s has values that are not finite, and is left out",
                       facts.time_s);
            status = FADE_OK;
        }
    }
    csi_close(file);
    return status == FADE_END ? FADE_OK : status;
}

fade_status receiver_configure(receiver *r, settings *config, char *changes, size_t size,
                               fade_error *err)
{
    const bool same_array = settings_same(r->config, config, "array");
    const bool afresh = !same_array || !settings_same(r->config, config, "waveform") ||
                        config->metrics.hidden_pilots != r->config->metrics.hidden_pilots;
    if (!same_array && ((r->has_format && station_check_array(config, r->format.n_channels, err)) ||
                        use_calibration(r, config, err))) {
        return FADE_ERR_RANGE;
    }
    pipeline_configure(r->pipeline, config, changes, size);
    settings_release(r->config);
    r->config = settings_hold(config);
    if (afresh || (r->has_format && !r->front)) {
        pipeline_gap(r->pipeline);
        close_front(r);
        snprintf(changes + strlen(changes), size - strlen(changes), "%srestarted the front end",
                 *changes ? ", " : "");
    }
    return FADE_OK;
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
