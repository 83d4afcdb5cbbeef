/* NumPy .npy files, streamed. */
#ifndef FADESCOPE_NPY_H
#define FADESCOPE_NPY_H

#include <fadescope/base.h>

#define FADE_NPY_MAX_DIMS 8

typedef struct fade_npy_reader fade_npy_reader;

/* Opens an array of complex or real floats, single or double, in either memory and byte order. */
FADE_EXPORT fade_npy_reader *fade_npy_open(const char *path, fade_error *err);
FADE_EXPORT const size_t *fade_npy_shape(const fade_npy_reader *reader, size_t *n_dims);
/* Entries first..first+count-1 of the first axis, in C order. */
FADE_EXPORT fade_status fade_npy_read(fade_npy_reader *reader, size_t first, size_t count,
                                      fade_cf *values, fade_error *err);
FADE_EXPORT void fade_npy_close(fade_npy_reader *reader); /* accepts NULL */

typedef enum { FADE_NPY_COMPLEX64 = 0, FADE_NPY_FLOAT32 = 1, FADE_NPY_FLOAT64 = 2 } fade_npy_type;
typedef struct fade_npy_writer fade_npy_writer;

/* An array that grows along a first axis; `shape` is that of one entry. Replaces the file. */
FADE_EXPORT fade_npy_writer *fade_npy_create(const char *path, fade_npy_type type,
                                             const size_t *shape, size_t n_dims, fade_error *err);
FADE_EXPORT fade_status fade_npy_append(fade_npy_writer *writer, const void *entry,
                                        fade_error *err);
/* Completes the header and frees the writer. Accepts NULL. */
FADE_EXPORT fade_status fade_npy_finish(fade_npy_writer *writer, fade_error *err);

#endif
