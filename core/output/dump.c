#include "dump.h"
#include "system/files.h"

#include <limits.h>
#include <string.h>

static dump_file *file_of(dump *d, const char *name, const char *transmitter)
{
    for (size_t i = 0; i < d->count && i < MAX_DUMP_FILES; i++) {
        if (strcmp(d->files[i].name, name) == 0 &&
            strcmp(d->files[i].transmitter, transmitter) == 0) {
            return &d->files[i];
        }
    }
    dump_file *f = &d->files[d->count++ % MAX_DUMP_FILES];
    snprintf(f->name, sizeof f->name, "%s", name);
    snprintf(f->transmitter, sizeof f->transmitter, "%s", transmitter);
    memset(f->shape, 0, sizeof f->shape);
    return f;
}

fade_status dump_add(dump *d, const result *r, fade_error *err)
{
    const fade_layout *l = r->subject.layout;
    const bool channel = r->estimate && (r->estimate->has & FADE_HAS_CHANNEL);
    if (!channel && !r->detection) {
        return FADE_OK;
    }
    const size_t shapes[2][4] = {{l->n_data, l->n_tx, l->modulation, 0},
                                 {l->n_tx, l->n_rx, l->n_symbols, l->n_subcarriers}};
    dump_file *f = file_of(d, r->subject.name, r->subject.shape->transmitter);
    if (!f->writer || memcmp(f->shape, shapes[channel], sizeof f->shape) != 0) {
        /* An array has one shape, so a new layout goes on in a new file. */
        char path[PATH_MAX], ending[48];
        const char *kind = channel ? "channel" : "llr";
        d->parts = d->parts ? d->parts : json_object();
        const json_int_t part = json_integer_value(json_object_get(d->parts, f->name)) + 1;
        json_object_set_new_nocheck(d->parts, f->name, json_integer(part));
        if (part > 1) {
            snprintf(ending, sizeof ending, ".%s.%u.npy", kind, (unsigned)part);
        } else {
            snprintf(ending, sizeof ending, ".%s.npy", kind);
        }
        join_safely(path, sizeof path, d->folder, f->name, ending);
        memcpy(f->shape, shapes[channel], sizeof f->shape);
        const fade_status status = fade_npy_finish(f->writer, err);
        f->writer = status != FADE_OK
                        ? NULL
                        : fade_npy_create(path, channel ? FADE_NPY_COMPLEX64 : FADE_NPY_FLOAT32,
                                          f->shape, channel ? 4 : 3, err);
    }
    return f->writer
               ? fade_npy_append(f->writer,
                                 channel ? (const void *)r->estimate->channel : r->detection->llr,
                                 err)
               : FADE_ERR_IO;
}

fade_status dump_finish(dump *d, fade_error *err)
{
    fade_status status = FADE_OK;
    for (size_t i = 0; i < d->count && i < MAX_DUMP_FILES; i++) {
        status = fade_npy_finish(d->files[i].writer, err) == FADE_OK ? status : FADE_ERR_IO;
    }
    d->count = 0;
    json_decref(d->parts);
    d->parts = NULL;
    return status;
}
