/* calibrate --through: the frames of the configured waveform, with no plugin. */
#include "through.h"
#include "process.h"

#include "calibration/through.h"

#include <math.h>

enum { MOST_STREAMS = 8 };

typedef struct {
    const settings *config;
    fade_block format;
    uint64_t streams[MOST_STREAMS];
    through_meter *meters[MOST_STREAMS];
    uint32_t n_channels, n_rx;
    fade_error failure;
} cable_run;

static void take_frame(void *user, const result *r)
{
    cable_run *run = user;
    size_t i = 0;
    while (i < MOST_STREAMS && run->streams[i] && run->streams[i] != r->stream) {
        i++;
    }
    if (i < MOST_STREAMS && !run->streams[i]) {
        const double centre_hz = r->subject.layout->carrier_hz - run->format.carrier_hz;
        fade_error why = {0};
        run->streams[i] = r->stream;
        run->meters[i] = through_meter_create(
            r->subject.layout, isnan(centre_hz) ? run->config->waveform.offset_hz : centre_hz,
            &why);
        run->failure = run->meters[i] ? run->failure : why;
        run->n_channels =
            r->subject.shape->n_channels ? r->subject.shape->n_channels : run->format.n_channels;
    }
    if (i < MOST_STREAMS && run->meters[i]) {
        through_meter_add(run->meters[i], &r->frame->frame);
    }
}

static void take_event(void *user, json_t *event)
{
    (void)user;
    say("%s", json_text_at(event, "message"));
}

static fade_status play(cable_run *run, receiver *r, feed *input, uint64_t *tuning_id,
                        fade_error *err)
{
    fade_status status = FADE_OK;
    receiver_keep_filters(r);
    while (status <= FADE_AGAIN && run->failure.code == FADE_OK) {
        fade_block block;
        block_origin from;
        status = calibrate_read(input, &block, &from, err);
        if (status == FADE_AGAIN) {
            return status;
        }
        if (status == FADE_OK && run->format.struct_size && block.type != FADE_CHANNEL_STATE &&
            !same_format(&block, &run->format)) {
            return fade_error_set(err, FADE_ERR_IO, "the rate or the carrier changed meanwhile");
        }
        if (status == FADE_OK) {
            run->format = block;
            *tuning_id = from.tuning_id;
            receiver_describe(r, feed_stream(input));
            status = receiver_push(r, &block, &from, err);
        }
    }
    status = status <= FADE_END ? receiver_finish(r, err) : status;
    return status == FADE_OK && run->failure.code ? (*err = run->failure).code : status;
}

fade_status measure_through(settings *config, feed *input, calibration *found, fade_error *err)
{
    cable_run run = {.config = config};
    receiver *r =
        receiver_create(config, RUN_INLINE,
                        &(sink){.user = &run, .frame = take_frame, .events.take = take_event}, err);
    fade_status status = r ? play(&run, r, input, &found->tuning_id, err) : FADE_ERR_RANGE;
    const through_meter *busiest = run.meters[0];
    for (size_t i = 1; busiest && i < MOST_STREAMS && run.meters[i]; i++) {
        busiest = through_meter_frames(run.meters[i]) > through_meter_frames(busiest)
                      ? run.meters[i]
                      : busiest;
    }
    if (status == FADE_OK && !busiest) {
        status = fade_error_set(err, FADE_AGAIN, "no signal: %s", receiver_state(r)->waiting_for);
    } else if (status == FADE_OK) {
        const fade_list *map = &config->array.channel_map;
        uint32_t channel_of[FADE_MAX_CHANNELS];
        for (uint32_t rx = 0; rx < FADE_MAX_CHANNELS; rx++) {
            channel_of[rx] = rx < map->count ? (uint32_t)((const double *)map->items)[rx] : rx;
        }
        found->n_channels = run.n_channels;
        found->carrier_hz = run.format.carrier_hz > 0 ? run.format.carrier_hz : NAN;
        found->sample_rate_hz = run.format.type == FADE_CHANNEL_STATE ? NAN : run.format.rate_hz;
        status = through_meter_solve(busiest, channel_of, found, &stderr_log, err);
    }
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        through_meter_destroy(run.meters[i]);
    }
    receiver_destroy(r);
    return status;
}
