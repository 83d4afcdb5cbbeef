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
    running_source *source;
    const waveform_reader *reader;
    void *file; /* the reader's */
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
    if (f && !f->recording && !f->subscriber && !f->source && !f->file) {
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
    feed *f = start(err);
    if (f) {
        f->source = source_open(config, log, err);
    }
    if (f && f->source) {
        f->stream = *source_stream(f->source);
    }
    return opened(f);
}

feed *feed_from_operands(const settings *config, const arguments *args, fade_error *err)
{
    const waveform *kind = config->waveform.kind;
    if (!kind->reader && args->n_operands > 1) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "only files of channel state can be joined, so '%s' is not expected; "
                       "`fadescope report` takes many recordings",
                       args->operands[1]);
        return NULL;
    }
    if (!kind->reader) {
        return feed_from_file(args, args->operands[0], err);
    }
    feed *f = start(err);
    if (f) {
        f->reader = kind->reader;
        f->file =
            f->reader->open(&config->waveform, args->operands, args->n_operands, &stderr_log, err);
    }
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
    if (f->file) {
        f->reader->close(f->file);
    }
    source_close(f->source);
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
    return f->file ? f->reader->read(f->file, block, err) : source_read(f->source, block, err);
}

const fade_stream *feed_stream(const feed *f)
{
    return &f->stream;
}

running_source *feed_source(const feed *f)
{
    return f->source;
}
