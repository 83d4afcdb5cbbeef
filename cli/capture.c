#include "commands.h"
#include "feed.h"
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
    feed *feed;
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

static void send_info(capture *c)
{
    void *state = NULL;
    const fade_truth *truth = source_extension(feed_source(c->feed), FADE_TRUTH_ID, &state);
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
    const fade_status status =
        source_control(feed_source(((capture *)user)->feed), key, value, err);
    say("a host set %s to %.10g: %s", key, value, status == FADE_OK ? "done" : err->message);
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
        if (now_s() >= c->info_due_s) {
            serve(c);
        }
    }
}

static void flush(capture *c)
{
    const fade_block *b = &c->batch;
    if (b->n_samples && !feed_stream(c->feed)->live) {
        pace(c, (double)b->n_samples / b->rate_hz);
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
    const bool live = feed_stream(c->feed)->live;
    const size_t wanted = (size_t)fmin(
        (double)fits, ceil((live ? BURST_MESSAGE_S : WIRE_MESSAGE_S) * block->rate_hz));
    if (c->batch.n_samples && !continues(&c->batch, block)) {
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
    if (!feed_stream(c->feed)->live) {
        pace(c, fmax(0, fmin(time_s - c->stream_time_s, LONGEST_PAUSE_S)));
    }
    c->stream_time_s = time_s;
    publisher_send(c->publisher, block);
}

/* Said several times, since a host whose queue is full would miss it. */
static void say_goodbye(capture *c)
{
    c->info.ended = true;
    send_info(c);
    for (const double end_s = now_s() + 3.5 * INFO_EVERY_S; now_s() < end_s && !stop_requested();) {
        sleep_s(0.01);
        serve(c);
    }
}

static fade_status send_all(capture *c, double seconds, fade_error *err)
{
    /* A file that plays once would be over before a host that started second had joined. */
    const fade_stream *sent = feed_stream(c->feed);
    if (!sent->live && sent->n_samples) {
        say("waiting for a host before playing");
    }
    const double end_s = now_s() + seconds;
    while (!sent->live && sent->n_samples && !c->has_host && !stop_requested() &&
           !(now_s() > end_s)) {
        serve(c);
        sleep_s(0.01);
    }
    c->due_s = now_s();
    fade_status status = FADE_OK;
    while (status <= FADE_AGAIN && !stop_requested() && !(now_s() > end_s)) {
        fade_block block, decimated;
        status = feed_read(c->feed, &block, NULL, err);
        status = status == FADE_OK ? decimator_run(c->decimator, &block, &decimated, err) : status;
        if (status == FADE_OK && block.type == FADE_CHANNEL_STATE) {
            pass_snapshot(c, &block);
        } else if (status == FADE_OK) {
            c->stream_time_s = (double)block.sample_index / block.rate_hz;
            pass(c, &decimated);
        } else {
            flush(c);
        }
    }
    flush(c);
    send_info(c);
    if (status == FADE_END || now_s() > end_s) {
        say_goodbye(c);
    }
    return status <= FADE_END ? FADE_OK : status;
}

static exit_status capture_stream(const settings *config, double seconds)
{
    static capture c;
    const capture_settings *own = &config->capture;
    fade_error err = {FADE_ERR_NOMEM, "no memory"};
    c.decimator =
        decimator_create((uint32_t)own->decimate, (fade_sample_type)(own->sample_type + FADE_CF32));
    c.publisher = c.decimator ? publisher_open(own, &stderr_log, &err) : NULL;
    c.feed = c.publisher ? feed_from_source(config, &stderr_log, &err) : NULL;
    fade_status status = FADE_ERR_IO;
    if (c.feed) {
        c.info.stream = *feed_stream(c.feed);
        snprintf(c.info.source, sizeof c.info.source, "%s", own->source.name);
        say("%s is on %s", own->source.name, publisher_endpoint(c.publisher));
        status = send_all(&c, seconds, &err);
    }
    publisher_close(c.publisher, c.info.ended ? 2 : 0.2);
    feed_close(c.feed);
    decimator_destroy(c.decimator);
    return status == FADE_OK ? EXIT_DONE : fail(&err);
}

exit_status run_capture(const arguments *args)
{
    fade_error err = {0};
    settings *config = args_settings(args, LOAD_SOURCE, &err);
    const exit_status outcome = config ? capture_stream(config, args->seconds) : fail(&err);
    settings_release(config);
    return outcome;
}
