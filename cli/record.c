#include "commands.h"
#include "feed.h"
#include "process.h"

#include "pipeline/clock.h"

#include <fadescope/recording.h>
#include <math.h>

typedef struct {
    fade_recorder *recorder;
    uint64_t n_samples, lost, next_index, index_shift, tuning_id;
    double seconds;
} tape;

/* A restarted capture counts from 0 again, and a recording's indices never go back. */
static void follow(tape *t, fade_block *block, const block_origin *from)
{
    if (t->n_samples &&
        (from->new_stream || block->sample_index + t->index_shift < t->next_index)) {
        t->index_shift = t->next_index - block->sample_index;
        block->flags |= FADE_BLOCK_GAP;
    }
    block->flags |= t->n_samples && from->tuning_id != t->tuning_id ? FADE_BLOCK_RETUNED : 0;
    block->sample_index += t->index_shift;
    t->lost += t->n_samples ? block->sample_index - t->next_index : 0;
    t->next_index = block->sample_index + block->n_samples;
    t->tuning_id = from->tuning_id;
}

static fade_status copy(feed *input, const arguments *args, tape *t, fade_error *err)
{
    fade_status status = FADE_OK;
    const double patient_until_s = now_s() + 2;
    for (bool told = false, full = false; status <= FADE_AGAIN && !stop_requested() && !full;) {
        fade_block block;
        block_origin from;
        status = feed_read(input, &block, &from, err);
        if (status == FADE_AGAIN && !t->recorder && !told && now_s() > patient_until_s) {
            say("waiting for samples");
            told = true;
        }
        if (status != FADE_OK) {
            continue;
        }
        const double left = rint((args->seconds - t->seconds) * block.rate_hz);
        full = left <= (double)block.n_samples;
        block.n_samples = full ? (size_t)fmax(left, 0) : block.n_samples;
        follow(t, &block, &from);
        /* Made now, since the geometry comes with the stream. */
        t->recorder = t->recorder ? t->recorder
                                  : fade_recorder_create(args->operands[0], feed_stream(input),
                                                         args->force, err);
        status = t->recorder ? fade_recorder_write(t->recorder, &block, err) : err->code;
        if (!t->recorder && status == FADE_ERR_RANGE) {
            fade_error_set(err, status, "%s, or give --force", err->message);
        }
        t->n_samples += status == FADE_OK ? block.n_samples : 0;
        t->seconds += status == FADE_OK ? (double)block.n_samples / block.rate_hz : 0;
    }
    return status <= FADE_END ? FADE_OK : status;
}

exit_status run_record(const arguments *args)
{
    fade_error err = {0};
    tape t = {0};
    settings *config = args_settings(args, args->remote ? 0 : LOAD_SOURCE, &err);
    feed *input = config ? feed_from_settings(config, &err) : NULL;
    fade_status status = input ? FADE_OK : FADE_ERR_IO;
    if (input && !feed_stream(input)->live && !feed_stream(input)->n_samples &&
        isnan(args->seconds)) {
        status = fade_error_set(
            &err, FADE_ERR_RANGE,
            "this source is endless, and would fill the disk at once; give --seconds");
    }
    status = status == FADE_OK ? copy(input, args, &t, &err) : status;
    if (fade_recorder_finish(t.recorder, status == FADE_OK ? &err : NULL) != FADE_OK) {
        status = FADE_ERR_IO;
    }
    feed_close(input);
    settings_release(config);
    if (t.n_samples) {
        say("recorded %llu samples, %.6g s; %llu lost", (unsigned long long)t.n_samples, t.seconds,
            (unsigned long long)t.lost);
    } else if (status == FADE_OK) {
        say("no samples came, and nothing was written");
        return EXIT_NO_SIGNAL;
    }
    return status == FADE_OK ? EXIT_DONE : fail(&err);
}
