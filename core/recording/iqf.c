/* KrakenSDR .iqf files, one or a folder of them. The headers are read when opening; then the
 * usable frames are shown as one input of interleaved samples. */
#include "raw.h"
#include "text.h"

#include <dirent.h>
#include <fadescope/heimdall.h>
#include <stdlib.h>
#include <string.h>

/* Heimdall's own recorder pads a frame with 256 KiB of zeros. */
enum { MAX_PADDING_BYTES = 16 << 20, RUN_VALUES = 32768 };

typedef struct {
    const char *path;
    uint64_t byte; /* of its samples in that file */
    uint64_t first_sample, n_samples;
} stored_frame;

typedef struct {
    input base;
    stored_frame *frames;
    size_t n_frames, capacity, current;
    uint32_t n_channels;
    input *file;
    const char *path; /* of `file` */
    fade_cf plane[RUN_VALUES], run[RUN_VALUES];
} iqf;

static fade_status open_file(iqf *q, const char *path, fade_error *err)
{
    if (q->path != path) {
        input_close(q->file);
        q->file = input_open(path, err);
        q->path = q->file ? path : NULL;
    }
    return q->file ? FADE_OK : FADE_ERR_IO;
}

static fade_status read_iqf(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    iqf *q = (iqf *)in;
    if (in->position >= in->size) {
        return FADE_END;
    }
    const size_t stride = q->n_channels * sizeof(fade_cf), skip = in->position % stride;
    const uint64_t sample = in->position / stride;
    q->current = sample < q->frames[q->current].first_sample ? 0 : q->current;
    while (sample - q->frames[q->current].first_sample >= q->frames[q->current].n_samples) {
        q->current++;
    }
    const stored_frame *f = &q->frames[q->current];
    const uint64_t first = sample - f->first_sample;
    size_t n = RUN_VALUES / q->n_channels;
    n = f->n_samples - first < n ? (size_t)(f->n_samples - first) : n;
    fade_status status = open_file(q, f->path, err);
    for (size_t channel = 0; channel < q->n_channels && status == FADE_OK; channel++) {
        input_seek(q->file, f->byte + (channel * f->n_samples + first) * sizeof(fade_cf), err);
        status = input_read_all(q->file, q->plane, n * sizeof(fade_cf), err);
        for (size_t t = 0; t < n; t++) {
            q->run[t * q->n_channels + channel] = q->plane[t];
        }
    }
    if (status == FADE_OK) {
        *got = n * stride - skip < size ? n * stride - skip : size;
        memcpy(bytes, (const uint8_t *)q->run + skip, *got);
    }
    return status;
}

static void close_iqf(input *in)
{
    iqf *q = (iqf *)in;
    input_close(q->file);
    free(q->frames);
    free(q);
}

typedef struct {
    fade_recording *recording;
    track *track;
    iqf *input;
    fade_heimdall *sequence;
    bool has_header;
    uint64_t n_skipped;
} listing;

static fade_status add_frame(listing *l, const uint8_t *header, uint64_t byte, fade_error *err)
{
    iqf *q = l->input;
    fade_block b;
    const fade_heimdall_kind kind = fade_heimdall_place(l->sequence, header, &b);
    if (kind == FADE_HEIMDALL_SKIPPED || kind == FADE_HEIMDALL_DUMMY) {
        l->n_skipped += kind == FADE_HEIMDALL_SKIPPED;
        return FADE_OK;
    }
    if (q->n_frames && b.n_channels != q->n_channels) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a frame has %u channels, and the first had %u",
                              b.n_channels, q->n_channels);
    }
    if (q->n_frames == q->capacity) {
        stored_frame *larger = realloc(q->frames, (2 * q->capacity + 16) * sizeof *larger);
        if (!larger) {
            return out_of_memory(err);
        }
        q->frames = larger;
        q->capacity = 2 * q->capacity + 16;
    }
    const size_t stride = b.n_channels * sizeof(fade_cf);
    segment s = UNKNOWN_SEGMENT;
    s.first_sample = q->base.size / stride;
    s.sample_index = b.sample_index;
    s.time_ns = b.time_ns;
    s.rate_hz = b.rate_hz;
    s.carrier_hz = b.carrier_hz;
    s.flags = b.flags;
    l->track->n_channels = q->n_channels = b.n_channels;
    q->frames[q->n_frames++] = (stored_frame){q->path, byte, s.first_sample, b.n_samples};
    q->base.size += b.n_samples * stride;
    return recording_add_segment(l->recording, l->track, s, err);
}

/* Reads the header that follows any zeros from *byte on, and moves *byte to its start. */
static fade_status find_header(input *in, uint64_t *byte, uint8_t *header, fade_error *err)
{
    for (const uint64_t start = *byte; *byte - start < MAX_PADDING_BYTES;) {
        size_t got = 0, zeros = 0;
        input_seek(in, *byte, err);
        const fade_status status = input_read(in, header, FADE_HEIMDALL_HEADER_BYTES, &got, err);
        if (status > FADE_END || got == 0) {
            return status;
        }
        while (zeros < got && header[zeros] == 0) {
            zeros++;
        }
        if (zeros == 0) {
            return status == FADE_OK ? FADE_OK
                                     : fade_error_set(err, FADE_ERR_FORMAT,
                                                      "it is truncated inside a Heimdall header");
        }
        *byte += zeros;
    }
    return fade_error_set(err, FADE_ERR_FORMAT, "it has more than the limit of %d MiB of padding",
                          MAX_PADDING_BYTES >> 20);
}

/* FADE_END when all of the open file is listed. */
static fade_status list_frames(listing *l, fade_error *err)
{
    input *in = l->input->file;
    fade_status status = FADE_OK;
    for (uint64_t byte = 0; status == FADE_OK;) {
        uint8_t header[FADE_HEIMDALL_HEADER_BYTES];
        size_t payload_bytes = 0;
        status = find_header(in, &byte, header, err);
        status = status == FADE_OK ? fade_heimdall_check(header, &payload_bytes, err) : status;
        if (status != FADE_OK) {
            break;
        }
        l->has_header = true;
        byte += sizeof header;
        status = byte + payload_bytes <= in->size
                     ? add_frame(l, header, byte, err)
                     : fade_error_set(err, FADE_ERR_FORMAT, "it is truncated inside a frame");
        byte += payload_bytes;
    }
    return status;
}

/* Damage costs the rest of one file, unless nothing before it was Heimdall's. */
static fade_status list_file(listing *l, const char *path, bool in_folder, fade_error *err)
{
    fade_error cause = {0};
    fade_status status = path ? open_file(l->input, path, &cause) : out_of_memory(&cause);
    if (status == FADE_OK && l->input->file->is_pipe) {
        status = fade_error_set(&cause, FADE_ERR_UNSUPPORTED,
                                "KrakenSDR frames must be in a file; the kraken source reads a "
                                "live radio");
    }
    status = status == FADE_OK ? list_frames(l, &cause) : status;
    if (status == FADE_END && !l->has_header) {
        status = fade_error_set(&cause, FADE_ERR_FORMAT, "it holds no Heimdall header");
    }
    if (status == FADE_ERR_FORMAT && l->has_header) {
        fade_warn(&l->recording->log, "%s: %s; the rest of the file is skipped", path,
                  cause.message);
    } else if (status != FADE_END) {
        fade_error_set(err, cause.code, "%s", cause.message);
        return in_folder && path ? fade_error_prefix(err, "%s", text_base_name(path)) : cause.code;
    }
    return FADE_OK;
}

static int is_iqf(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && text_ending(entry->d_name, ".iqf");
}

static fade_status list_path(listing *l, const char *path, fade_error *err)
{
    fade_arena *arena = &l->recording->arena;
    struct dirent **entries = NULL;
    const int count = scandir(path, &entries, is_iqf, versionsort);
    if (count < 0) {
        return list_file(l, fade_arena_text(arena, path), false, err);
    }
    const char *folder = text_join(arena, path, strlen(path), text_ending(path, "/") ? "" : "/");
    fade_status status = folder ? FADE_OK : out_of_memory(err);
    if (count == 0) {
        status = fade_error_set(err, FADE_ERR_IO,
                                "it is a folder with no .iqf file; name a recording in it");
    }
    for (int i = 0; i < count; i++) {
        if (folder && status == FADE_OK) {
            status = list_file(l, text_join(arena, folder, strlen(folder), entries[i]->d_name),
                               true, err);
        }
        free(entries[i]);
    }
    free(entries);
    return status;
}

fade_status iqf_open(fade_recording *r, const char *path, fade_error *err)
{
    iqf *q = calloc(1, sizeof *q);
    if (!q) {
        return out_of_memory(err);
    }
    q->base = (input){.read = read_iqf, .close = close_iqf};
    listing l = {
        r, recording_add_track(r, &q->base, err), q, fade_heimdall_create(&r->arena), false, 0};
    if (!l.track || !l.sequence) {
        return l.track ? out_of_memory(err) : err->code;
    }
    l.track->encoding.scalar = SCALAR_F32;
    l.track->n_segments = 0;
    if (list_path(&l, path, err) != FADE_OK) {
        return err->code;
    }
    if (q->n_frames == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "it holds no whole, synchronised frame from the antennas");
    }
    if (l.n_skipped) {
        fade_warn(&r->log,
                  "%s: skipping %ju frames in which the radio calibrates or is not synchronised",
                  r->name, (uintmax_t)l.n_skipped);
    }
    return FADE_OK;
}
