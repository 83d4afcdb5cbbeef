#include <fadescope/npy.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Fixed, so that each count can be written over the last, and a killed run leaves a whole array. */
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
                             w->type == FADE_NPY_COMPLEX64 ? "c8"
                             : w->type == FADE_NPY_FLOAT32 ? "f4"
                                                           : "f8",
                             w->n_entries);
    for (size_t axis = 0; axis < w->n_dims; axis++) {
        used += (size_t)snprintf(header + used, sizeof header - used, " %zu,", w->shape[axis]);
    }
    header[used++] = ')';
    header[used++] = '}';
    memset(header + used, ' ', sizeof header - used);
    header[sizeof header - 1] = '\n';
    return fflush(w->file) == 0 &&
           pwrite(fileno(w->file), header, sizeof header, 0) == sizeof header;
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
    w->entry_bytes = type == FADE_NPY_FLOAT32 ? sizeof(float) : sizeof(double);
    for (size_t axis = 0; axis < n_dims; axis++) {
        w->shape[axis] = shape[axis];
        w->entry_bytes *= shape[axis];
    }
    w->file = w->path ? fopen(path, "wbe") : NULL;
    if (!w->file || !write_header(w) || fseek(w->file, HEADER_BYTES, SEEK_SET) != 0) {
        failure(path, err);
        fade_npy_finish(w, NULL);
        return NULL;
    }
    return w;
}

fade_status fade_npy_append(fade_npy_writer *writer, const void *entry, fade_error *err)
{
    if (fwrite(entry, 1, writer->entry_bytes, writer->file) != writer->entry_bytes ||
        fflush(writer->file) != 0) {
        return failure(writer->path, err);
    }
    writer->n_entries++;
    return write_header(writer) ? FADE_OK : failure(writer->path, err);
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
