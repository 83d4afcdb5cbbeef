#include "dump.h"
#include "system/files.h"

#include <limits.h>
#include <string.h>

static dump_file *file_of(dump *d, const char *name)
{
    size_t i = 0;
    while (i < d->count && strcmp(d->files[i].name, name) != 0) {
        i++;
    }
    if (i == d->count) {
        snprintf(d->files[d->count++].name, NAME_SIZE, "%s", name);
    }
    return &d->files[i];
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
    dump_file *f = file_of(d, r->subject.name);
    if (!f->writer || memcmp(f->shape, shapes[channel], sizeof f->shape) != 0) {
        /* An array has one shape, so a new layout goes on in a new file. */
        char path[PATH_MAX], ending[48];
        const char *kind = channel ? "channel" : "llr";
        if (f->part++) {
            snprintf(ending, sizeof ending, ".%s.%u.npy", kind, f->part);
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
    for (size_t i = 0; i < d->count; i++) {
        status = fade_npy_finish(d->files[i].writer, err) == FADE_OK ? status : FADE_ERR_IO;
    }
    d->count = 0;
    return status;
}
