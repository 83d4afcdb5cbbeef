#include "dump.h"

#include "system/files.h"

#include <fadescope/npy.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Past this many open arrays the oldest is closed, and would go on in a new file. */
enum { MAX_OPEN = 512 };

typedef struct {
    char name[NAME_SIZE];
    const char *kind;
    size_t part;
    fade_npy_writer *writer;
} array;

struct dump {
    dump_request request;
    /* An array has one shape, so each transmitter and layout is a part, numbered from 1. */
    json_t *parts;
    json_t *written; /* the paths of this run, as keys */
    uint64_t last_stream;
    size_t last_part;
    array arrays[MAX_OPEN];
    size_t count;
    bool has_replaced;
};

typedef struct {
    const char *kind;
    fade_npy_type type;
    size_t shape[4], n_dims;
    const void *values;
} row;

dump *dump_open(const dump_request *request, fade_error *err)
{
    dump *d = make_folder(request->folder, err) == FADE_OK ? calloc(1, sizeof *d) : NULL;
    if (d) {
        d->request = *request;
        d->parts = json_array();
        d->written = json_object();
    }
    return d;
}

static fade_status choose_path(dump *d, const char *name, const char *kind, size_t part,
                               const char *ending, char path[PATH_MAX], fade_error *err)
{
    for (uint32_t copy = 1; copy == 1 || json_object_get(d->written, path); copy++) {
        char tail[96], number[32] = "", again[24] = "";
        snprintf(number, sizeof number, part > 1 ? ".%zu" : "", part);
        snprintf(again, sizeof again, copy > 1 ? "-%u" : "", copy);
        snprintf(tail, sizeof tail, ".%s%s%s%s", kind, number, again, ending);
        join_safely(path, PATH_MAX, d->request.folder, name, tail);
    }
    if (refuse_input(d->request.inputs, path, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (!d->has_replaced && access(path, F_OK) == 0) {
        fade_warn(d->request.log, "replacing the earlier dump in %s", d->request.folder);
        d->has_replaced = true;
    }
    json_object_set_new_nocheck(d->written, path, json_true());
    return FADE_OK;
}

static fade_status append(dump *d, const char *name, size_t part, const row *r, fade_error *err)
{
    array *a = d->arrays, *end = d->arrays + (d->count < MAX_OPEN ? d->count : MAX_OPEN);
    while (a < end &&
           (a->part != part || strcmp(a->kind, r->kind) != 0 || strcmp(a->name, name) != 0)) {
        a++;
    }
    if (a == end) {
        char path[PATH_MAX];
        a = &d->arrays[d->count++ % MAX_OPEN];
        const fade_status status = fade_npy_finish(a->writer, err);
        *a = (array){.kind = r->kind, .part = part};
        snprintf(a->name, sizeof a->name, "%s", name);
        if (status != FADE_OK ||
            choose_path(d, name, r->kind, part, ".npy", path, err) != FADE_OK) {
            return err->code;
        }
        a->writer = fade_npy_create(path, r->type, r->shape, r->n_dims, err);
    }
    return a->writer ? fade_npy_append(a->writer, r->values, err) : FADE_ERR_IO;
}

static fade_status write_axis(dump *d, const char *kind, size_t part, const double *values,
                              size_t count, fade_error *err)
{
    char path[PATH_MAX];
    fade_npy_writer *w = choose_path(d, "frames", kind, part, ".npy", path, err) == FADE_OK
                             ? fade_npy_create(path, FADE_NPY_FLOAT64, NULL, 0, err)
                             : NULL;
    fade_status status = w ? FADE_OK : err->code;
    for (size_t i = 0; i < count && status == FADE_OK; i++) {
        status = fade_npy_append(w, &values[i], err);
    }
    const fade_status ending = fade_npy_finish(w, status == FADE_OK ? err : NULL);
    return status == FADE_OK ? ending : status;
}

static fade_status write_index(dump *d, fade_error *err)
{
    char path[PATH_MAX];
    join_safely(path, sizeof path, d->request.folder, "index", ".json");
    if (refuse_input(d->request.inputs, path, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    json_t *root =
        json_pack("{sssisO}", "format", "fadescope-dump", "version", 1, "parts", d->parts);
    const bool saved = root && json_dump_file(root, path, JSON_INDENT(1)) == 0;
    json_decref(root);
    return saved ? FADE_OK : fade_error_set(err, FADE_ERR_IO, "cannot write %s", path);
}

/* Sets d->last_part. A new part gets its axes at once. */
static fade_status find_part(dump *d, const result *r, fade_error *err)
{
    const fade_layout *l = r->subject.layout;
    if (r->stream == d->last_stream) {
        return FADE_OK;
    }
    json_t *part = json_pack(
        "{sosos[iiii]s[ff]}", "transmitter", json_text(r->subject.shape->transmitter), "signal",
        json_text(r->subject.shape->title), "shape", l->n_tx, l->n_rx, l->n_symbols,
        l->n_subcarriers, "band_hz", l->freqs_hz[0], l->freqs_hz[l->n_subcarriers - 1]);
    size_t i = 0;
    while (i < json_array_size(d->parts) && !json_equal(json_array_get(d->parts, i), part)) {
        i++;
    }
    d->last_stream = r->stream;
    d->last_part = i + 1;
    if (i < json_array_size(d->parts)) {
        json_decref(part);
        return FADE_OK;
    }
    json_array_append_new(d->parts, part);
    return write_axis(d, "freqs_hz", i + 1, l->freqs_hz, l->n_subcarriers, err) ||
                   write_axis(d, "symbol_times_s", i + 1, l->times_s, l->n_symbols, err) ||
                   write_index(d, err)
               ? err->code
               : FADE_OK;
}

fade_status dump_add(dump *d, const result *r, fade_error *err)
{
    const fade_layout *l = r->subject.layout;
    const fade_frame *frame = &r->frame->frame;
    row rows[3];
    size_t count = 0;
    if (r->detection) {
        rows[count++] = (row){
            "llr", FADE_NPY_FLOAT32, {l->n_data, l->n_tx, l->modulation}, 3, r->detection->llr};
    } else if (r->estimate && (r->estimate->has & FADE_HAS_CHANNEL)) {
        rows[count++] = (row){"channel",
                              FADE_NPY_COMPLEX64,
                              {l->n_tx, l->n_rx, l->n_symbols, l->n_subcarriers},
                              4,
                              r->estimate->channel};
    } else if (!r->estimate && d->request.with_frames) {
        rows[count++] = (row){"received",
                              FADE_NPY_COMPLEX64,
                              {l->n_rx, l->n_symbols, l->n_subcarriers},
                              3,
                              frame->received};
        rows[count] = (row){"pilots",
                            FADE_NPY_COMPLEX64,
                            {l->n_tx, l->n_symbols, l->n_subcarriers},
                            3,
                            frame->pilots};
        count += l->n_tx > 0;
    } else if (r->estimate) {
        return FADE_OK;
    }
    /* A plugin may be named "frames" too. */
    rows[count++] =
        (row){r->subject.name && strcmp(r->subject.name, "frames") == 0 ? "own_time_s" : "time_s",
              FADE_NPY_FLOAT64,
              {0},
              0,
              &frame->time_s};
    fade_status status = find_part(d, r, err);
    for (size_t i = 0; i < count && status == FADE_OK; i++) {
        status =
            append(d, r->subject.name ? r->subject.name : "frames", d->last_part, &rows[i], err);
    }
    return status;
}

fade_status dump_add_truth(dump *d, const result *r, const fade_cf *channel, fade_error *err)
{
    const fade_layout *l = r->subject.layout;
    const row truth = {"true_channel",
                       FADE_NPY_COMPLEX64,
                       {l->n_tx, l->n_rx, l->n_symbols, l->n_subcarriers},
                       4,
                       channel};
    const fade_status status = find_part(d, r, err);
    return status == FADE_OK ? append(d, "frames", d->last_part, &truth, err) : status;
}

fade_status dump_close(dump *d, fade_error *err)
{
    fade_status status = FADE_OK;
    for (size_t i = 0; d && i < d->count && i < MAX_OPEN; i++) {
        status = fade_npy_finish(d->arrays[i].writer, err) == FADE_OK ? status : FADE_ERR_IO;
    }
    if (d) {
        json_decref(d->parts);
        json_decref(d->written);
        free(d);
    }
    return status;
}
