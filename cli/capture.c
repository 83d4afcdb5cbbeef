#include "commands.h"
#include "live/gpsd.h"
#include "live/player.h"
#include "process.h"

#include "frontend/decimator.h"
#include "ipc/publisher.h"
#include "system/clock.h"

#include <fadescope/channel_state.h>
#include <fadescope/truth.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define INFO_EVERY_S 0.1
/* For a radio that delivers in bursts, which would otherwise fill the queues with short messages.
 */
#define BURST_MESSAGE_S 0.1
/* A log is played at its own pace, but for pauses longer than this. */
#define LONGEST_PAUSE_S 1.0

typedef struct {
    const arguments *args;
    player *player;
    gps_link *gps;
    gps_fix fix;
    fade_channel_state stamped;
    publisher *publisher;
    decimator *decimator;
    stream_info info;
    double info_due_s, due_s, sent_s, stream_time_s;
    bool has_host;
    fade_block batch;
    uint8_t bytes[WIRE_SEND_BYTES];
} capture;

static int by_power(const void *left, const void *right)
{
    const fade_path *a = left, *b = right;
    return (a->power_lin < b->power_lin) - (a->power_lin > b->power_lin);
}

/* Returns whether the place has changed. */
static bool refresh_info(capture *c)
{
    const receiver_place before = c->info.place;
    player_describe(c->player, &c->info);
    if (c->gps) {
        c->fix = gps_link_fix(c->gps, &stderr_log);
        c->info.place =
            (receiver_place){c->fix.latitude_deg, c->fix.longitude_deg, c->fix.course_deg};
    }
    const receiver_place *now = &c->info.place;
    return isnan(before.latitude_deg) != isnan(now->latitude_deg) ||
           fabs(before.latitude_deg - now->latitude_deg) +
                   fabs(before.longitude_deg - now->longitude_deg) >
               0;
}

static void send_info(capture *c)
{
    void *state = NULL;
    const running_source *source = player_source(c->player);
    const fade_truth *truth = source ? source_extension(source, FADE_TRUTH_ID, &state) : NULL;
    refresh_info(c);
    c->info.has_truth = truth != NULL;
    if (truth) {
        c->info.n_paths = truth->paths(state, c->stream_time_s, c->info.paths);
        qsort(c->info.paths, c->info.n_paths, sizeof(fade_path), by_power);
    }
    publisher_send_info(c->publisher, &c->info);
    c->info_due_s = now_s() + INFO_EVERY_S;
}

static fade_status tune(void *user, const char *key, double value, fade_error *err)
{
    capture *c = user;
    const fade_status status = player_control(c->player, key, value, err);
    if (!c->args->quiet) {
        say("a host set %s to %.10g: %s", key, value, status == FADE_OK ? "done" : err->message);
    }
    c->info.ended =
        c->info.ended && !(c->args->stay && status == FADE_OK && strcmp(key, "position_s") == 0);
    /* A log may be a second into waiting for its next snapshot. */
    c->due_s = fmin(c->due_s, now_s());
    c->info_due_s = 0;
    return status;
}

static void serve(capture *c)
{
    const bool joined = publisher_serve(c->publisher, tune, c);
    c->has_host = c->has_host || joined;
    if (joined || now_s() >= c->info_due_s) {
        send_info(c);
    }
}

/* Waits until `duration_s` after what was last sent. */
static void pace(capture *c, double duration_s)
{
    /* After a stall, go on from now instead of catching up in a burst. */
    c->due_s = fmax(c->due_s, now_s() - 0.25) + duration_s;
    while (now_s() < c->due_s && !stop_requested()) {
        sleep_s(fmin(c->due_s - now_s(), 0.02));
        serve(c);
    }
}

static double playing_time_s(const capture *c)
{
    return (double)c->batch.n_samples / c->batch.rate_hz / c->info.playback.speed;
}

static void flush(capture *c)
{
    const fade_block *b = &c->batch;
    if (b->n_samples && !c->info.stream.live) {
        pace(c, playing_time_s(c));
    }
    /* First, so that a host that has just joined gets the info before any samples. */
    serve(c);
    publisher_send(c->publisher, b);
    c->batch.n_samples = 0;
    c->sent_s = now_s();
}

static bool continues(const fade_block *batch, const fade_block *block)
{
    return !(block->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED)) && same_format(batch, block) &&
           block->sample_index == batch->sample_index + batch->n_samples;
}

/* Gathers the source's blocks, whatever their size, into messages of a few milliseconds. */
static void pass(capture *c, const fade_block *block)
{
    const size_t instant = fade_sample_size(block->type) * block->n_channels,
                 fits = WIRE_SEND_BYTES / instant;
    const bool live = c->info.stream.live;
    const size_t wanted = (size_t)fmin(
        (double)fits,
        ceil((live ? BURST_MESSAGE_S : WIRE_MESSAGE_S * fmin(c->info.playback.speed, 1)) *
             block->rate_hz));
    /* A lower speed wants shorter messages than the one under way. */
    if (c->batch.n_samples && (c->batch.n_samples >= wanted || !continues(&c->batch, block))) {
        flush(c);
    }
    for (size_t done = 0; done < block->n_samples && !stop_requested();) {
        if (c->batch.n_samples == 0) {
            c->batch = *block;
            c->batch.n_samples = 0;
            c->batch.data = c->bytes;
            c->batch.flags &= done ? FADE_BLOCK_OVERDRIVE : UINT32_MAX;
            c->batch.sample_index += done;
            c->batch.time_ns += block->time_ns ? (int64_t)((double)done / block->rate_hz * 1e9) : 0;
        }
        const size_t left = block->n_samples - done, room = wanted - c->batch.n_samples;
        const size_t count = left < room ? left : room;
        memcpy(c->bytes + c->batch.n_samples * instant,
               (const uint8_t *)block->data + done * instant, count * instant);
        c->batch.flags |= block->flags & FADE_BLOCK_OVERDRIVE;
        c->batch.n_samples += count;
        done += count;
        if (c->batch.n_samples == wanted) {
            flush(c);
        }
    }
    if (live && now_s() >= c->sent_s + WIRE_MESSAGE_S) {
        flush(c);
    }
}

static void pass_snapshot(capture *c, const fade_block *block)
{
    const double time_s = ((const fade_channel_state *)block->data)->time_s;
    flush(c);
    if (!c->info.stream.live && !c->info.playback.paused && block->sample_index &&
        !(block->flags & FADE_BLOCK_GAP)) {
        pace(c,
             fmax(0, fmin((time_s - c->stream_time_s) / c->info.playback.speed, LONGEST_PAUSE_S)));
    }
    c->stream_time_s = time_s;
    publisher_send(c->publisher, block);
}

/* Said several times, since a host whose queue is full would miss it. With --stay it lasts until a
 * host seeks, or `last_s` comes. */
static void say_goodbye(capture *c, double last_s)
{
    c->info.ended = true;
    send_info(c);
    const double end_s = now_s() + 3.5 * INFO_EVERY_S;
    while (c->info.ended && !stop_requested() &&
           (now_s() < end_s || (c->args->stay && !(now_s() > last_s)))) {
        sleep_s(0.01);
        serve(c);
    }
}

static void stamp(capture *c, fade_block *block)
{
    block->time_ns = gps_time_ns(&c->fix, block);
    if (block->type == FADE_CHANNEL_STATE) {
        c->stamped = *(const fade_channel_state *)block->data;
        c->stamped.time_ns = block->time_ns;
        block->data = &c->stamped;
    }
}

static fade_status send_next(capture *c, fade_error *err)
{
    fade_block block, decimated;
    const stream_info *info = &c->info;
    fade_status status = player_read(c->player, &block, err);
    if (refresh_info(c)) {
        /* What has been gathered belongs to the old place, so it goes out before the news. */
        c->due_s += c->batch.n_samples ? playing_time_s(c) : 0;
        publisher_send(c->publisher, &c->batch);
        c->batch.n_samples = 0;
        send_info(c);
    }
    if (status == FADE_OK && c->gps) {
        stamp(c, &block);
    }
    status = status == FADE_OK ? decimator_run(c->decimator, &block, &decimated, err) : status;
    if (status == FADE_OK && block.type == FADE_CHANNEL_STATE) {
        pass_snapshot(c, &block);
    } else if (status == FADE_OK) {
        c->stream_time_s = (double)block.sample_index / block.rate_hz;
        pass(c, &decimated);
    } else {
        flush(c);
        /* The time spent paused is not to be made up. */
        c->due_s = info->playback.paused ? now_s() : c->due_s;
    }
    return status;
}

static fade_status send_all(capture *c, double seconds, fade_error *err)
{
    /* A file that plays once would be over before a host that started second had joined. */
    const fade_stream *sent = &c->info.stream;
    /* Under `watch`, which asks for quiet, a host is on its way, so a pipe or a loop waits too. */
    const bool waits =
        !sent->live && (sent->n_samples || (c->args->quiet && c->info.playback.is_recording));
    if (waits && !c->args->quiet) {
        say("waiting for a host before playing");
    }
    const double end_s = now_s() + seconds;
    while (waits && !c->has_host && !stop_requested() && !(now_s() > end_s)) {
        serve(c);
        sleep_s(0.01);
    }
    c->due_s = now_s();
    fade_status status = FADE_OK;
    while (status <= FADE_END && !c->info.ended && !stop_requested()) {
        status = now_s() > end_s ? FADE_END : send_next(c, err);
        if (status == FADE_END) {
            flush(c);
            say_goodbye(c, end_s);
            c->due_s = now_s();
        }
    }
    flush(c);
    send_info(c);
    return status <= FADE_END ? FADE_OK : status;
}

static exit_status capture_stream(const settings *config, const arguments *args)
{
    static capture c;
    const capture_settings *own = &config->capture;
    fade_error err = {FADE_ERR_NOMEM, "no memory"};
    c.decimator =
        decimator_create((uint32_t)own->decimate, (fade_sample_type)(own->sample_type + FADE_CF32));
    c.publisher = c.decimator ? publisher_open(own, &stderr_log, &err) : NULL;
    c.player = c.publisher ? player_open(config, args, &err) : NULL;
    c.args = args;
    if (c.player) {
        player_describe(c.player, &c.info);
    }
    /* A recording was not made here and now. */
    const bool wants_gps = c.player && own->gpsd && !c.info.playback.is_recording;
    c.gps = wants_gps ? gps_link_open(own->gpsd, &err) : NULL;
    fade_status status = FADE_ERR_IO;
    if (c.player && (c.gps || !wants_gps)) {
        if (!args->quiet) {
            say("%s is on %s", c.info.source, publisher_endpoint(c.publisher));
        }
        status = send_all(&c, args->seconds, &err);
    }
    publisher_close(c.publisher, c.info.ended ? 2 : 0.2);
    gps_link_close(c.gps);
    player_close(c.player);
    decimator_destroy(c.decimator);
    return status == FADE_OK ? EXIT_DONE : fail(&err);
}

exit_status run_capture(const arguments *args)
{
    fade_error err = {0};
    settings *config = args->n_operands ? args_settings_for(args, args->operands[0], 0, &err)
                                        : args_settings(args, LOAD_SOURCE, &err);
    const exit_status outcome = config ? capture_stream(config, args) : fail(&err);
    settings_release(config);
    return outcome;
}
