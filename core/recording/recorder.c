/* Writes a SigMF pair. A capture is always on disk before its samples, so that whenever the process
 * dies, every sample in the file is described correctly. */
#include "journal.h"
#include "sigmf.h"
#include "text.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

/* This many stay within the reader's limits on metadata. */
enum { MAX_CAPTURES = 100000 };

struct fade_recorder {
    fade_arena arena;
    const char *data_path;
    int data_fd;
    journal meta;

    uint32_t n_antennas; /* that the next three describe */
    json_t *geometry, *phase_offsets;
    double heading_deg;

    fade_block last; /* n_samples is 0 before the first */
    uint64_t n_samples;
    fade_error failure; /* of the disk, after which nothing more is written */
};

/* Like json_object_set_new, with the result gathered in *ok. */
static void put(json_t *object, const char *key, json_t *value, bool *ok)
{
    *ok &= json_object_set_new(object, key, value) == 0;
}

static void keep_array(fade_recorder *r, const fade_stream *stream)
{
    r->n_antennas = stream->n_channels;
    r->heading_deg = stream->heading_deg;
    r->geometry = stream->positions_m ? json_array() : NULL;
    r->phase_offsets = stream->phase_offsets_deg ? json_array() : NULL;
    for (uint32_t i = 0; i < stream->n_channels; i++) {
        if (stream->positions_m) {
            /* There, +x is boresight and +y is left. */
            const fade_point p = stream->positions_m[i];
            json_array_append_new(r->geometry, json_pack("{s[fff]}", "point", p.y, 0 - p.x, 0.0));
        }
        if (stream->phase_offsets_deg) {
            json_array_append_new(r->phase_offsets, json_real(stream->phase_offsets_deg[i]));
        }
    }
}

/* An array described for another number of channels is left out. */
static bool fits(const json_t *list, const fade_block *block)
{
    return json_array_size(list) == block->n_channels;
}

static bool is_spatial(const fade_recorder *r, const fade_block *block)
{
    return fits(r->geometry, block) ||
           (isfinite(r->heading_deg) && r->n_antennas == block->n_channels);
}

static json_t *extension(const char *name, const char *version)
{
    return json_pack("{sssssb}", "name", name, "version", version, "optional", true);
}

static fade_status write_global(fade_recorder *r, const fade_block *block, fade_error *err)
{
    json_t *global = json_object(), *extensions = json_array();
    bool ok = json_array_append_new(extensions, extension("fadescope", "1.0.0")) == 0;
    put(global, "core:version", json_string("1.2.0"), &ok);
    put(global, "core:datatype", json_string(encoding_datatype(block->type)), &ok);
    if (block->rate_hz > 0) {
        put(global, "core:sample_rate", json_real(block->rate_hz), &ok);
    }
    put(global, "core:num_channels", json_integer(block->n_channels), &ok);
    put(global, "core:recorder", json_sprintf("fadescope %s", fade_version()), &ok);
    if (block->full_scale > 0) {
        put(global, "fadescope:full_scale", json_real(block->full_scale), &ok);
    }
    if (fits(r->phase_offsets, block)) {
        put(global, "fadescope:phase_offsets_deg", json_incref(r->phase_offsets), &ok);
    }
    if (is_spatial(r, block)) {
        ok &= json_array_append_new(extensions, extension("spatial", "1.1.0")) == 0;
        put(global, "spatial:num_elements", json_integer(block->n_channels), &ok);
        put(global, "spatial:channel_index", json_integer(0), &ok);
    }
    put(global, "core:extensions", extensions, &ok);
    const fade_status status = ok ? journal_start(&r->meta, global, err) : out_of_memory(err);
    json_decref(global);
    return status;
}

static fade_status write_capture(fade_recorder *r, const fade_block *block, uint32_t flags,
                                 fade_error *err)
{
    if (r->meta.n_captures == MAX_CAPTURES) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the recording has reached the limit of %d gaps and retunes",
                              MAX_CAPTURES);
    }
    json_t *capture = json_object();
    bool ok = true;
    put(capture, "core:sample_start", json_integer((json_int_t)r->n_samples), &ok);
    put(capture, "core:global_index", json_integer((json_int_t)(block->sample_index & INT64_MAX)),
        &ok);
    if (fabs(block->carrier_hz) <= MAX_FREQUENCY_HZ) {
        put(capture, "core:frequency", json_real(block->carrier_hz), &ok);
    }
    if (block->time_ns > 0) {
        char datetime[48];
        time_to_text(block->time_ns, datetime);
        put(capture, "core:datetime", json_string(datetime), &ok);
    }
    for (size_t i = 0; i < FADE_COUNT(sigmf_flags); i++) {
        if (flags & sigmf_flags[i].flag) {
            put(capture, sigmf_flags[i].key, json_true(), &ok);
        }
    }
    if (r->n_samples == 0 && fits(r->geometry, block)) {
        put(capture, "spatial:element_geometry", json_incref(r->geometry), &ok);
    }
    if (r->n_samples == 0 && is_spatial(r, block) && isfinite(r->heading_deg)) {
        put(capture, "spatial:aperture_azimuth", json_real(r->heading_deg), &ok);
    }
    const fade_status status = ok ? journal_add(&r->meta, capture, err) : out_of_memory(err);
    json_decref(capture);
    return status;
}

static int create_file(const char *path, int flags, fade_error *err)
{
    const int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | flags, 0666);
    if (fd < 0 && errno == EEXIST) {
        fade_error_set(err, FADE_ERR_RANGE, "it already exists; choose another name");
        fade_error_prefix(err, "%s", path);
    } else if (fd < 0) {
        write_failed(path, err);
    }
    return fd;
}

static fade_status create_files(fade_recorder *r, bool overwrite, fade_error *err)
{
    const char *const paths[] = {r->data_path, r->meta.path};
    for (size_t i = 0; overwrite && i < FADE_COUNT(paths); i++) {
        if (fade_recording_in_use(paths[i])) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "%s is being read or recorded, and no output may replace an "
                                  "input; choose another name",
                                  paths[i]);
        }
    }
    const int meta_fd = create_file(r->meta.path, overwrite ? 0 : O_EXCL, err);
    if (meta_fd < 0) {
        return FADE_ERR_IO;
    }
    close(meta_fd);
    r->data_fd = create_file(r->data_path, overwrite ? O_TRUNC : O_EXCL, err);
    if (r->data_fd >= 0) {
        input_mark_in_use(r->data_fd);
    }
    /* Until a block says better, the pair is a valid one with no samples. */
    const fade_block nothing = {.type = FADE_CF32, .n_channels = r->n_antennas ? r->n_antennas : 1};
    const fade_status status = r->data_fd < 0 ? FADE_ERR_IO : write_global(r, &nothing, err);
    if (status != FADE_OK && !overwrite) {
        unlink(r->meta.path);
        if (r->data_fd >= 0) {
            unlink(r->data_path);
        }
    }
    return status;
}

fade_recorder *fade_recorder_create(const char *path, const fade_stream *stream, bool overwrite,
                                    fade_error *err)
{
    static const char *const endings[] = {SIGMF_META, SIGMF_DATA, ".sigmf", ""};
    const char *end = NULL;
    for (size_t i = 0; !end; i++) {
        end = text_ending(path, endings[i]);
    }
    if (end == text_base_name(path) || strcmp(path, "-") == 0) {
        fade_error_set(err, FADE_ERR_RANGE, "a recording needs a file name, and \"%s\" has none",
                       path);
        return NULL;
    }
    fade_arena arena = {0};
    fade_recorder *r = fade_arena_alloc(&arena, 1, sizeof *r);
    const char *meta_path = text_join(&arena, path, (size_t)(end - path), SIGMF_META);
    const char *data_path = text_join(&arena, path, (size_t)(end - path), SIGMF_DATA);
    if (!r || !meta_path || !data_path) {
        fade_arena_free(&arena);
        out_of_memory(err);
        return NULL;
    }
    *r = (fade_recorder){.arena = arena,
                         .data_path = data_path,
                         .data_fd = -1,
                         .meta = {.path = meta_path, .fd = -1},
                         .heading_deg = NAN};
    if (stream) {
        keep_array(r, stream);
    }
    if (create_files(r, overwrite, err) != FADE_OK) {
        fade_recorder_finish(r, NULL);
        return NULL;
    }
    return r;
}

static fade_status check_block(const fade_recorder *r, const fade_block *block, fade_error *err)
{
    if (!fade_sample_size(block->type) || block->n_channels < 1 ||
        block->n_channels > FADE_MAX_CHANNELS || !isfinite(block->full_scale) ||
        !(block->rate_hz >= MIN_RATE_HZ && block->rate_hz <= MAX_FREQUENCY_HZ)) {
        return fade_error_set(err, FADE_ERR_RANGE, "cannot record %u channels of %s at %g Hz",
                              block->n_channels, fade_sample_name(block->type), block->rate_hz);
    }
    const fade_block *last = &r->last;
    const char *changed = block->rate_hz != last->rate_hz         ? "sample rate"
                          : block->type != last->type             ? "sample type"
                          : block->n_channels != last->n_channels ? "number of channels"
                          : block->full_scale != last->full_scale ? "full scale"
                                                                  : NULL;
    return changed && last->n_samples
               ? fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                "the stream's %s changed, and one recording can hold only one",
                                changed)
               : FADE_OK;
}

static fade_status describe_block(fade_recorder *r, const fade_block *block, fade_error *err)
{
    const fade_block *last = &r->last;
    if (last->n_samples == 0) {
        const fade_status status = write_global(r, block, err);
        return status == FADE_OK ? write_capture(r, block, block->flags & FADE_BLOCK_OVERDRIVE, err)
                                 : status;
    }
    const bool same_carrier = block->carrier_hz == last->carrier_hz ||
                              (isnan(block->carrier_hz) && isnan(last->carrier_hz));
    const bool follows = block->sample_index == last->sample_index + last->n_samples &&
                         !(block->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED)) &&
                         !((block->flags ^ last->flags) & FADE_BLOCK_OVERDRIVE);
    return same_carrier && follows ? FADE_OK : write_capture(r, block, block->flags, err);
}

static fade_status write_samples(fade_recorder *r, const fade_block *block, fade_error *err)
{
    const size_t stride = fade_sample_size(block->type) * block->n_channels;
    if (!write_at(r->data_fd, block->data, block->n_samples * stride, r->n_samples * stride)) {
        write_failed(r->data_path, err);
        /* Leave whole blocks. If even this fails, the reader drops the broken sample. */
        const bool cut = ftruncate(r->data_fd, (off_t)(r->n_samples * stride)) == 0;
        (void)cut;
        return FADE_ERR_IO;
    }
    r->n_samples += block->n_samples;
    r->last = *block;
    return FADE_OK;
}

fade_status fade_recorder_write(fade_recorder *recorder, const fade_block *block, fade_error *err)
{
    fade_recorder *r = recorder;
    if (r->failure.code == FADE_OK && block->n_samples > 0) {
        const fade_status status = check_block(r, block, err);
        if (status != FADE_OK) {
            return status;
        }
        if (describe_block(r, block, &r->failure) == FADE_OK) {
            write_samples(r, block, &r->failure);
        }
    }
    return r->failure.code == FADE_OK
               ? FADE_OK
               : fade_error_set(err, r->failure.code, "%s", r->failure.message);
}

fade_status fade_recorder_finish(fade_recorder *recorder, fade_error *err)
{
    fade_recorder *r = recorder;
    if (!r) {
        return FADE_OK;
    }
    fade_status status = FADE_OK;
    if (r->data_fd >= 0) {
        /* Network file systems report a full disk only now. */
        if (fdatasync(r->data_fd) != 0 && errno != EINVAL) {
            status = write_failed(r->data_path, err);
        }
        close(r->data_fd);
    }
    journal_close(&r->meta);
    json_decref(r->geometry);
    json_decref(r->phase_offsets);
    fade_arena_free(&r->arena);
    return status;
}
