#include "feed.h"

#include "ipc/subscriber.h"
#include "system/clock.h"

#include <fadescope/recording.h>
#include <math.h>
#include <stdlib.h>

struct feed {
    fade_stream stream;
    fade_recording *recording;
    subscriber *subscriber;
    stream_info info;
    uint32_t patience; /* blocks to pass over while the capture's info is yet to come */
    const fade_plugin *plugin;
    fade_context context;
    void *source;
};

static feed *start(fade_error *err)
{
    feed *f = calloc(1, sizeof *f);
    fade_error_set(err, FADE_ERR_NOMEM, "the source could not start");
    if (f) {
        f->stream = (fade_stream){.struct_size = sizeof f->stream, .heading_deg = NAN};
    }
    return f;
}

static feed *opened(feed *f)
{
    if (f && !f->recording && !f->subscriber && !f->source) {
        free(f);
        return NULL;
    }
    return f;
}

feed *feed_from_file(const arguments *args, const char *path, fade_error *err)
{
    const fade_recording_options options = {sizeof options,
                                            args->format,
                                            args->rate_hz,
                                            args->carrier_hz,
                                            isnan(args->channels) ? 0 : (uint32_t)args->channels,
                                            &stderr_log};
    feed *f = start(err);
    if (f) {
        f->recording = fade_recording_open(path, &options, err);
    }
    if (f && f->recording) {
        fade_recording_describe(f->recording, &f->stream);
    }
    return opened(f);
}

feed *feed_from_source(const settings *config, const fade_log *log, fade_error *err)
{
    const plugin_entry *entry = &config->capture.source;
    if (!entry->module) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "the configuration needs capture.source, as in {plugin: sim}");
        return NULL;
    }
    feed *f = start(err);
    if (!f) {
        return NULL;
    }
    f->plugin = &entry->module->plugin;
    f->context = settings_source_context(config, log);
    set_running_plugin(f->plugin->name);
    f->source = f->plugin->create(entry->config, &f->context, err);
    if (f->source) {
        f->plugin->describe(f->source, &f->stream);
    } else {
        fade_error_prefix(err, "%s", f->plugin->name);
    }
    set_running_plugin(NULL);
    return opened(f);
}

feed *feed_from_settings(const settings *config, fade_error *err)
{
    if (config->capture.source.module) {
        return feed_from_source(config, &stderr_log, err);
    }
    feed *f = start(err);
    if (f) {
        f->subscriber = subscriber_open(&config->input, &stderr_log, err);
        f->stream.live = true;
        f->patience = config->input.protocol == PROTOCOL_FADESCOPE ? 2 : 0;
    }
    return opened(f);
}

void feed_close(feed *f)
{
    if (!f) {
        return;
    }
    if (f->source) {
        f->plugin->destroy(f->source);
    }
    fade_recording_close(f->recording);
    subscriber_close(f->subscriber);
    free(f);
}

static fade_status read_network(feed *f, fade_block *block, block_origin *from)
{
    const delivery *d = subscriber_receive(f->subscriber, 0.1);
    if (d && d->info) {
        stream_info_copy(&f->info, d->info);
        f->stream = f->info.stream;
        f->patience = 0;
    }
    if (!d || d->info) {
        return d && d->info->ended ? FADE_END : FADE_AGAIN;
    }
    if (f->patience) {
        f->patience--;
        return FADE_AGAIN;
    }
    *block = d->block;
    *from = d->origin;
    return FADE_OK;
}

fade_status feed_read(feed *f, fade_block *block, block_origin *from, fade_error *err)
{
    block_origin unused;
    from = from ? from : &unused;
    *from = (block_origin){.arrival_s = now_s()};
    *block = (fade_block){.struct_size = sizeof *block};
    if (f->recording) {
        return fade_recording_read(f->recording, block, err);
    }
    if (f->subscriber) {
        return read_network(f, block, from);
    }
    fade_error_set(err, FADE_ERR_IO, "it failed without a message");
    set_running_plugin(f->plugin->name);
    const fade_status status = f->plugin->read(f->source, block, err);
    set_running_plugin(NULL);
    if (status == FADE_OK && block_fault(block)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "%s gave a block that %s", f->plugin->name,
                              block_fault(block));
    }
    if (status > FADE_END) {
        fade_error_prefix(err, "%s", f->plugin->name);
    }
    return status;
}

const fade_stream *feed_stream(const feed *f)
{
    return &f->stream;
}

fade_status feed_control(feed *f, const char *key, double value, fade_error *err)
{
    if (!f->plugin->control) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "the source %s cannot be tuned",
                              f->plugin->name);
    }
    fade_error_set(err, FADE_ERR_IO, "%s failed without a message", f->plugin->name);
    set_running_plugin(f->plugin->name);
    const fade_status status = f->plugin->control(f->source, key, value, err);
    set_running_plugin(NULL);
    return status;
}

const fade_truth *feed_truth(const feed *f, void **state)
{
    *state = f->source;
    return f->plugin && f->plugin->extension ? f->plugin->extension(FADE_TRUTH_ID) : NULL;
}
