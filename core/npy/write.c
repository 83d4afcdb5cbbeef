#include <fadescope/npy.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Fixed, so that the final count can be written over the first. */
enum { HEADER_BYTES = 256 };

struct fade_npy_writer {
    FILE *file;
    char *path;
    fade_npy_type type;
    size_t shape[FADE_NPY_MAX_DIMS], n_dims;
    size_t entry_bytes, n_entries;
};

static bool write_header(const fade_npy_writer *w)
{
    char header[HEADER_BYTES] = "\x93NUMPY\x01";
    header[8] = (char)(HEADER_BYTES - 10);
    size_t used = 10;
    used += (size_t)snprintf(header + used, sizeof header - used,
                             "{'descr': '%c%s', 'fortran_order': False, 'shape': (%zu,",
                             __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '<' : '>',
                             w->type == FADE_NPY_COMPLEX64 ? "c8" : "f4", w->n_entries);
    for (size_t axis = 0; axis < w->n_dims; axis++) {
        used += (size_t)snprintf(header + used, sizeof header - used, " %zu,", w->shape[axis]);
    }
    header[used++] = ')';
    header[used++] = '}';
    memset(header + used, ' ', sizeof header - used);
    header[sizeof header - 1] = '\n';
    return fseek(w->file, 0, SEEK_SET) == 0 && fwrite(header, sizeof header, 1, w->file) == 1;
}

static fade_status failure(const char *path, fade_error *err)
{
    return fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
}

fade_npy_writer *fade_npy_create(const char *path, fade_npy_type type, const size_t *shape,
                                 size_t n_dims, fade_error *err)
{
    if (n_dims >= FADE_NPY_MAX_DIMS) {
        fade_error_set(err, FADE_ERR_RANGE, "%s: more than %d axes", path, FADE_NPY_MAX_DIMS);
        return NULL;
    }
    fade_npy_writer *w = calloc(1, sizeof *w);
    if (!w) {
        failure(path, err);
        return NULL;
    }
    *w = (fade_npy_writer){.path = strdup(path), .type = type, .n_dims = n_dims};
    w->entry_bytes = type == FADE_NPY_COMPLEX64 ? sizeof(fade_cf) : sizeof(float);
    for (size_t axis = 0; axis < n_dims; axis++) {
        w->shape[axis] = shape[axis];
        w->entry_bytes *= shape[axis];
    }
    w->file = w->path ? fopen(path, "wbe") : NULL;
    if (!w->file || !write_header(w)) {
        failure(path, err);
        fade_npy_finish(w, NULL);
        return NULL;
    }
    return w;
}

fade_status fade_npy_append(fade_npy_writer *writer, const void *entry, fade_error *err)
{
    if (fwrite(entry, 1, writer->entry_bytes, writer->file) != writer->entry_bytes) {
        return failure(writer->path, err);
    }
    writer->n_entries++;
    return FADE_OK;
}

fade_status fade_npy_finish(fade_npy_writer *writer, fade_error *err)
{
    fade_status status = FADE_OK;
    if (writer && writer->file) {
        const bool written = write_header(writer);
        status = fclose(writer->file) == 0 && written ? FADE_OK : failure(writer->path, err);
    }
    if (writer) {
        free(writer->path);
        free(writer);
    }
    return status;
}
