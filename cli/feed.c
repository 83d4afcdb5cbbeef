#include "feed.h"

#include "ipc/subscriber.h"
#include "system/clock.h"
#include "waveforms/waveform.h"

#include <fadescope/channel_state.h>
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
    double skip_s, left_s, done_s, total_s; /* of the part that is selected */
    double first_state_s;
    double carrier_hz; /* that the user gave for the reader's files, or NaN */
    void *file;        /* the reader's */
};

static feed *start(fade_error *err)
{
    feed *f = calloc(1, sizeof *f);
    fade_error_set(err, FADE_ERR_NOMEM, "the source could not start");
    if (f) {
        f->stream = (fade_stream){.struct_size = sizeof f->stream, .heading_deg = NAN};
        f->left_s = INFINITY;
        f->total_s = f->first_state_s = NAN;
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
        f->carrier_hz = args->carrier_hz;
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

static fade_status read_any(feed *f, fade_block *block, block_origin *from, fade_error *err)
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
    if (f->source) {
        return source_read(f->source, block, err);
    }
    const fade_status status = f->reader->read(f->file, block, err);
    block->carrier_hz = isnan(f->carrier_hz) ? block->carrier_hz : f->carrier_hz;
    return status;
}

fade_status feed_select(feed *f, double start_s, double duration_s, fade_error *err)
{
    fade_recording_info info = {.struct_size = sizeof info, .duration_s = NAN};
    if (f->recording) {
        fade_recording_get_info(f->recording, &info);
    }
    f->skip_s = info.seekable ? 0 : start_s;
    f->left_s = isnan(duration_s) ? INFINITY : duration_s;
    f->total_s = fmin(duration_s, info.duration_s - start_s);
    return info.seekable && start_s > 0 ? fade_recording_seek_time(f->recording, start_s, err)
                                        : FADE_OK;
}

/* Cuts the block to the selected part. FADE_AGAIN while it lies before that. */
static fade_status trim_samples(feed *f, fade_block *block)
{
    const size_t skipped = (size_t)fmin((double)block->n_samples, rint(f->skip_s * block->rate_hz));
    f->skip_s = fmax(0, f->skip_s - (double)skipped / block->rate_hz);
    block->data = skipped ? (const uint8_t *)block->data +
                                skipped * block->n_channels * fade_sample_size(block->type)
                          : block->data;
    block->sample_index += skipped;
    block->time_ns += block->time_ns ? llround((double)skipped / block->rate_hz * 1e9) : 0;
    const double left = rint(f->left_s * block->rate_hz);
    block->n_samples = (size_t)fmin((double)(block->n_samples - skipped), fmax(left, 0));
    f->left_s -= (double)block->n_samples / block->rate_hz;
    f->done_s += (double)block->n_samples / block->rate_hz;
    return left < 1 ? FADE_END : skipped && !block->n_samples ? FADE_AGAIN : FADE_OK;
}

static fade_status trim_state(feed *f, const fade_block *block)
{
    const fade_channel_state *snapshot = block->data;
    if (block->n_samples == 0 || snapshot->flags & STATE_PREVIEW) {
        return FADE_OK;
    }
    const double time_s = snapshot->time_s;
    f->first_state_s = isnan(f->first_state_s) ? time_s : f->first_state_s;
    f->done_s = time_s - f->first_state_s - f->skip_s;
    return f->done_s >= f->left_s           ? FADE_END
           : f->done_s < 0 && f->skip_s > 0 ? FADE_AGAIN
                                            : FADE_OK;
}

fade_status feed_read(feed *f, fade_block *block, block_origin *from, fade_error *err)
{
    const fade_status status = read_any(f, block, from, err);
    return status != FADE_OK                   ? status
           : block->type == FADE_CHANNEL_STATE ? trim_state(f, block)
                                               : trim_samples(f, block);
}

feed_position feed_tell(const feed *f)
{
    fade_recording_info info = {
        .struct_size = sizeof info, .latitude_deg = NAN, .longitude_deg = NAN};
    if (f->recording) {
        fade_recording_get_info(f->recording, &info);
    }
    return (feed_position){f->done_s, f->total_s, info.latitude_deg, info.longitude_deg};
}

const fade_stream *feed_stream(const feed *f)
{
    return &f->stream;
}

running_source *feed_source(const feed *f)
{
    return f->source;
}
