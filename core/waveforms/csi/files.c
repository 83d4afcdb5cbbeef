/* Gives the library's readers the waveform's keys. Several files are read one after another. */
#include "csi.h"

#include <fadescope/csi.h>
#include <stdlib.h>
#include <string.h>

enum { PREVIEW_SNAPSHOTS = 32 };

typedef struct {
    fade_csi_options options;
    const char *const *paths;
    size_t n_paths, next_path;
    fade_csi_reader *reader, *preview;
    fade_channel_state snapshot;
    uint64_t count;
    double start_s; /* of the file being read */
    bool starts_file;
} file_list;

static bool recognises(const char *path)
{
    return fade_csi_recognise(path) != NULL;
}

static bool is_sweep(const char *path)
{
    const char *format = fade_csi_recognise(path);
    return format && strcmp(format, "touchstone") == 0;
}

static const char *given(const char *text)
{
    return text && *text ? text : NULL;
}

static void close_files(void *state)
{
    file_list *f = state;
    fade_csi_close(f->reader);
    fade_csi_close(f->preview);
    free(f);
}

static void *open_files(const waveform_settings *settings, const char *const *paths, size_t n_paths,
                        const fade_log *log, fade_error *err)
{
    const csi_keys *k = settings->keys;
    file_list *f = calloc(1, sizeof *f);
    if (!f) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to read %s", *paths);
        return NULL;
    }
    const bool are_sweeps = n_paths > 1 && is_sweep(*paths);
    *f = (file_list){.options = {.struct_size = sizeof f->options,
                                 .log = log,
                                 .sweeps = {paths, are_sweeps ? n_paths : 0, are_sweeps},
                                 .parameters = k->parameter,
                                 .files_are_elements = k->files == FILES_ELEMENTS,
                                 .variable = given(k->variable),
                                 .axis = given(k->axis),
                                 .axis_unit = given(k->axis_unit),
                                 .dimensions = k->dimensions,
                                 .offsets_hz = k->subcarrier_offsets_hz,
                                 .tap_interval_s = k->tap_interval_s,
                                 .incoherent = !k->coherent,
                                 .bandwidth_hz = k->bandwidth_hz,
                                 .times_s = k->snapshot_times_s,
                                 .interval_s = k->snapshot_interval_s},
                     .paths = paths,
                     .n_paths = are_sweeps ? 1 : n_paths,
                     .next_path = 1};
    f->reader = fade_csi_open(*paths, &f->options, err);
    if (!f->reader) {
        close_files(f);
        return NULL;
    }
    /* A pipe is not recognised, and so not read twice. Sweeps have no faults to learn. */
    if (recognises(*paths) && !is_sweep(*paths)) {
        fade_csi_options quiet = f->options;
        quiet.log = NULL;
        f->preview = fade_csi_open(*paths, &quiet, NULL);
    }
    return f;
}

static fade_status read_preview(file_list *f, fade_block *block)
{
    const fade_channel_state *snapshot = NULL;
    const fade_status status =
        f->count < PREVIEW_SNAPSHOTS ? fade_csi_read(f->preview, &snapshot, NULL) : FADE_END;
    if (status == FADE_OK) {
        f->snapshot = *snapshot;
        f->snapshot.flags |= STATE_PREVIEW;
        *block = fade_channel_state_block(&f->snapshot, f->count++);
    } else if (status != FADE_AGAIN) {
        fade_csi_close(f->preview);
        f->preview = NULL;
        f->starts_file = true;
    }
    return status == FADE_OK ? FADE_OK : FADE_AGAIN;
}

static fade_status read_snapshot(void *state, fade_block *block, fade_error *err)
{
    file_list *f = state;
    if (f->preview) {
        return read_preview(f, block);
    }
    const fade_channel_state *snapshot = NULL;
    fade_status status = fade_csi_read(f->reader, &snapshot, err);
    if (status == FADE_END && f->next_path < f->n_paths) {
        fade_csi_close(f->reader);
        f->reader = fade_csi_open(f->paths[f->next_path++], &f->options, err);
        f->start_s = f->snapshot.time_s + (f->snapshot.interval_s > 0 ? f->snapshot.interval_s : 1);
        f->starts_file = true;
        status = f->reader ? FADE_AGAIN : FADE_ERR_FORMAT;
    }
    if (status == FADE_OK) {
        f->snapshot = *snapshot;
        f->snapshot.time_s += f->start_s;
        *block = fade_channel_state_block(&f->snapshot, f->count++);
        block->flags = f->starts_file ? FADE_BLOCK_GAP : 0;
        f->starts_file = false;
    }
    return status;
}

const waveform_reader csi_reader = {recognises, open_files, read_snapshot, close_files};
