/* Channel state from a .npy [time, rx, subcarrier]. */
#include "csi.h"

#include <fadescope/channel_state.h>
#include <fadescope/npy.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const csi_keys *keys;
    fade_npy_reader *reader;
    size_t n_snapshots, n_channels, next;
    fade_cf *values;
    fade_channel_state snapshot;
} npy_file;

static bool recognises(const char *path)
{
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, ".npy") == 0;
}

static fade_status check_shape(npy_file *c, fade_error *err)
{
    const csi_keys *w = c->keys;
    size_t n_dims = 0;
    const size_t *shape = fade_npy_shape(c->reader, &n_dims);
    if (n_dims != 3 || shape[1] > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its shape must be [time, rx, subcarrier], with at most %d rx",
                              FADE_MAX_CHANNELS);
    }
    if (shape[2] != w->subcarrier_offsets_hz.count) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu subcarriers, and subcarrier_offsets_hz has %zu", shape[2],
                              w->subcarrier_offsets_hz.count);
    }
    if (w->snapshot_times_s.given && shape[0] != w->snapshot_times_s.count) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu snapshots, and snapshot_times_s has %zu", shape[0],
                              w->snapshot_times_s.count);
    }
    if (shape[0] < (size_t)w->snapshots_per_frame) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu snapshots, fewer than snapshots_per_frame", shape[0]);
    }
    c->n_snapshots = shape[0];
    c->n_channels = shape[1];
    return check_grid_size(1, shape[1], (uint64_t)w->snapshots_per_frame, shape[2], err);
}

static void close_file(void *state)
{
    npy_file *c = state;
    fade_npy_close(c->reader);
    free(c->values);
    free(c);
}

static void *open_file(const waveform_settings *settings, const char *const *paths, size_t n_paths,
                       const fade_log *log, fade_error *err)
{
    (void)n_paths, (void)log;
    npy_file *c = calloc(1, sizeof *c);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    if (!c) {
        return NULL;
    }
    *c = (npy_file){.keys = settings->keys, .reader = fade_npy_open(*paths, err)};
    const size_t width = c->keys->subcarrier_offsets_hz.count;
    if (c->reader && check_shape(c, err) == FADE_OK) {
        c->values = calloc(c->n_channels * width, sizeof *c->values);
    }
    if (!c->values) {
        if (c->reader) {
            fade_error_prefix(err, "%s", *paths);
        }
        close_file(c);
        return NULL;
    }
    c->snapshot = (fade_channel_state){sizeof c->snapshot, (uint32_t)c->n_channels, (uint32_t)width,
                                       c->values};
    return c;
}

static fade_status read_snapshot(void *state, fade_block *block, fade_error *err)
{
    npy_file *c = state;
    *block = (fade_block){.struct_size = sizeof *block,
                          .type = FADE_CHANNEL_STATE,
                          .n_channels = c->snapshot.n_rx,
                          .n_samples = 1,
                          .data = &c->snapshot,
                          .sample_index = c->next,
                          .carrier_hz = c->keys->carrier_hz};
    return c->next < c->n_snapshots ? fade_npy_read(c->reader, c->next++, 1, c->values, err)
                                    : FADE_END;
}

const waveform_reader npy_reader = {recognises, open_file, read_snapshot, close_file};
