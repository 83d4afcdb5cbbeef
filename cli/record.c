#include "commands.h"
#include "feed.h"
#include "process.h"

#include "frontend/decimator.h"
#include "system/clock.h"

#include <fadescope/csi.h>
#include <fadescope/recording.h>
#include <limits.h>
#include <math.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

typedef struct {
    const settings *config;
    fade_recorder *recorder;
    fade_csi_writer *log; /* in its place, for channel state */
    double last_time_s;
    decimator *decimator;
    uint64_t n_samples, lost, next_index, index_shift;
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
    block->sample_index += t->index_shift;
    t->lost += t->n_samples ? block->sample_index - t->next_index : 0;
    t->next_index = block->sample_index + block->n_samples;
}

static bool is_same_file(const char *path, const struct stat *file)
{
    struct stat other;
    return path && stat(path, &other) == 0 && other.st_dev == file->st_dev &&
           other.st_ino == file->st_ino;
}

/* Whether any value in the configuration is a path to this file. A plugin may have read it and
 * closed it again. */
static bool is_named_in(const node *n, const struct stat *file)
{
    fade_arena arena = {0};
    bool named = n->kind == NODE_SCALAR && is_same_file(bind_path(&arena, n), file);
    fade_arena_free(&arena);
    for (const node *child = n->first; child && !named; child = child->next) {
        named = is_named_in(child, file);
    }
    return named;
}

/* The recorder would refuse too, but only once the samples that were waited for had come. */
static fade_status check_name(const arguments *args, const settings *config, fade_error *err)
{
    static const char *const endings[] = {".sigmf-meta", ".sigmf-data", FADE_CSI_ENDING, ".sigmf"};
    const char *name = args->operands[0], *dot = strrchr(name, '.');
    size_t length = strlen(name);
    for (size_t i = 0; dot && i < FADE_COUNT(endings); i++) {
        length = strcasecmp(dot, endings[i]) == 0 ? (size_t)(dot - name) : length;
    }
    for (size_t i = 0; i + 1 < FADE_COUNT(endings); i++) {
        char path[PATH_MAX];
        struct stat file;
        snprintf(path, sizeof path, "%.*s%s", (int)length, name, endings[i]);
        if (stat(path, &file) != 0) {
            continue;
        }
        if (fade_recording_in_use(path) || is_named_in(config->root, &file) ||
            is_same_file(args->config, &file)) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "%s is an input, or in use elsewhere, and no output may replace "
                                  "it; choose another name",
                                  path);
        }
        if (!args->force) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "%s already exists; choose another name, or give --force", path);
        }
    }
    return FADE_OK;
}

/* Puts the configured positions in channel order. False when some channel has none. */
static bool place_channels(const array_settings *array, uint32_t n_channels,
                           fade_point *positions_m)
{
    const double *map = array->channel_map.count ? array->channel_map.items : NULL;
    fade_point placed_m[FADE_MAX_CHANNELS];
    if ((map && array->channel_map.count != n_channels) ||
        !array_place(array, n_channels, placed_m)) {
        return false;
    }
    for (uint32_t i = 0; i < n_channels; i++) {
        const uint32_t channel = map ? (uint32_t)map[i] : i;
        if (channel >= n_channels) {
            return false;
        }
        positions_m[channel] = placed_m[i];
    }
    return true;
}

/* The recording describes the array as the host would see it: what is configured, and otherwise
 * what the source says. */
static fade_recorder *create_recorder(const tape *t, const fade_stream *source, uint32_t n_channels,
                                      const arguments *args, fade_error *err)
{
    const array_settings *array = &t->config->array;
    fade_stream stream = {.struct_size = sizeof stream, .n_channels = n_channels};
    if (source->n_channels == n_channels) {
        stream = *source;
    }
    fade_point positions_m[FADE_MAX_CHANNELS];
    if (place_channels(array, n_channels, positions_m)) {
        stream.positions_m = positions_m;
    } else if (array->geometry != FADE_ABSENT || array->positions_m.count) {
        say("the configured array does not place all %u channels, so it is not recorded",
            n_channels);
    }
    if (array->phase_offsets_deg.count == n_channels) {
        stream.phase_offsets_deg = array->phase_offsets_deg.items;
    }
    stream.heading_deg = isnan(array->heading_deg) ? source->heading_deg : array->heading_deg;
    return fade_recorder_create(args->operands[0], &stream, args->force, err);
}

/* Returns FADE_END once --seconds are on the tape. */
static fade_status store(tape *t, fade_block *block, const feed *input, const arguments *args,
                         fade_error *err)
{
    const double left = rint((args->seconds - t->seconds) * block->rate_hz);
    const bool full = left <= (double)block->n_samples;
    block->n_samples = full ? (size_t)fmax(left, 0) : block->n_samples;
    /* Made now, since the geometry comes with the stream. */
    if (!t->recorder && block->n_samples) {
        t->recorder = create_recorder(t, feed_stream(input), block->n_channels, args, err);
    }
    if (block->n_samples && (!t->recorder || fade_recorder_write(t->recorder, block, err))) {
        /* A stream that changes under us is no fault of the command line. */
        err->code = t->n_samples ? FADE_ERR_IO : err->code;
        return FADE_ERR_IO;
    }
    t->n_samples += block->n_samples;
    t->seconds += (double)block->n_samples / block->rate_hz;
    return full ? FADE_END : FADE_OK;
}

/* Returns FADE_END once --seconds are in the log. */
static fade_status store_snapshot(tape *t, const fade_block *block, const arguments *args,
                                  fade_error *err)
{
    const fade_channel_state *snapshot = block->data;
    if (block->n_samples == 0) {
        return FADE_OK;
    }
    const double seconds = t->log ? t->seconds + fmax(snapshot->time_s - t->last_time_s, 0) : 0;
    if (seconds > args->seconds) {
        return FADE_END;
    }
    t->log = t->log ? t->log : fade_csi_create(args->operands[0], args->force, err);
    if (!t->log || fade_csi_append(t->log, snapshot, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    t->seconds = seconds;
    t->last_time_s = snapshot->time_s;
    t->n_samples++;
    return FADE_OK;
}

static fade_status copy(feed *input, const arguments *args, tape *t, fade_error *err)
{
    fade_status status = FADE_OK;
    double patient_until_s = now_s() + 2;
    while (status <= FADE_AGAIN && !stop_requested()) {
        fade_block given, block;
        block_origin from;
        status = feed_read(input, &given, &from, err);
        if (status == FADE_AGAIN && !t->n_samples && now_s() > patient_until_s) {
            say("waiting for samples");
            patient_until_s = INFINITY;
        }
        status = status == FADE_OK ? decimator_run(t->decimator, &given, &block, err) : status;
        /* An empty block from the network marks loss; one from the decimator marks nothing. */
        if (status == FADE_OK && (block.n_samples || given.n_samples == 0)) {
            follow(t, &block, &from);
            status = block.type == FADE_CHANNEL_STATE ? store_snapshot(t, &block, args, err)
                                                      : store(t, &block, input, args, err);
        }
    }
    return status <= FADE_END ? FADE_OK : status;
}

/* The source is recorded as a capture would send it. The network's stream is decimated already. */
static decimator *decimator_for(const capture_settings *capture)
{
    return capture->source.module
               ? decimator_create((uint32_t)capture->decimate,
                                  (fade_sample_type)(capture->sample_type + FADE_CF32))
               : decimator_create(1, 0);
}

exit_status run_record(const arguments *args)
{
    fade_error err = {FADE_ERR_NOMEM, "no memory"};
    tape t = {0};
    settings *config = args_settings(args, args->remote ? 0 : LOAD_SOURCE, &err);
    t.config = config;
    t.decimator = config ? decimator_for(&config->capture) : NULL;
    feed *input = t.decimator ? feed_from_settings(config, &err) : NULL;
    /* Only now, with the source open, are its files known to be in use. */
    fade_status status = input ? check_name(args, config, &err) : FADE_ERR_IO;
    if (status == FADE_OK && !feed_stream(input)->live && !feed_stream(input)->n_samples &&
        isnan(args->seconds)) {
        status = fade_error_set(
            &err, FADE_ERR_RANGE,
            "this source is endless, and would fill the disk at once; give --seconds");
    }
    if (status == FADE_OK && (config->capture.gpsd || config->input.gpsd)) {
        say("gpsd's position is not recorded; add core:geolocation to the .sigmf-meta afterwards");
    }
    status = status == FADE_OK ? copy(input, args, &t, &err) : status;
    if (fade_recorder_finish(t.recorder, status == FADE_OK ? &err : NULL) != FADE_OK) {
        status = FADE_ERR_IO;
    }
    const char *what = t.log ? "snapshots" : "samples";
    if (fade_csi_finish(t.log, status == FADE_OK ? &err : NULL) != FADE_OK) {
        status = FADE_ERR_IO;
    }
    feed_close(input);
    decimator_destroy(t.decimator);
    settings_release(config);
    if (t.n_samples) {
        say("recorded %llu %s, %.6g s; %llu lost", (unsigned long long)t.n_samples, what, t.seconds,
            (unsigned long long)t.lost);
    } else if (status == FADE_OK) {
        say("no samples came, and nothing was written");
        return EXIT_NO_SIGNAL;
    }
    return status == FADE_OK ? EXIT_DONE : fail(&err);
}
