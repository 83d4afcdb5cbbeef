/* A stream of bytes: a file, a pipe, a member of an archive, or samples written as text. */
#ifndef RECORDING_INPUT_H
#define RECORDING_INPUT_H

#include <fadescope/base.h>

#define SIZE_UNKNOWN UINT64_MAX

typedef struct input input;

/* Each kind starts its own struct with this one. */
struct input {
    /* Reads some bytes at `position`: FADE_OK, FADE_AGAIN, FADE_END or an error. */
    fade_status (*read)(input *in, void *bytes, size_t size, size_t *got, fade_error *err);
    /* Prepares to read from the start again. NULL where `read` can start anywhere. */
    fade_status (*restart)(input *in, fade_error *err);
    void (*close)(input *in);
    uint64_t position;
    uint64_t size;
    bool is_pipe;
};

/* Makes fade_recording_in_use true of an open file, until it is closed. */
void input_mark_in_use(int fd);
/* "-" is standard input. A regular file is marked as in use. */
input *input_open(const char *path, fade_error *err);
/* Reads until `size` bytes have come. FADE_AGAIN (a quiet pipe) and FADE_END leave *got short. */
fade_status input_read(input *in, void *bytes, size_t size, size_t *got, fade_error *err);
/* All `size` bytes, however long they take, or FADE_END. */
fade_status input_read_all(input *in, void *bytes, size_t size, fade_error *err);
/* Where the input cannot jump it reads on, and so may give FADE_END. */
fade_status input_seek(input *in, uint64_t position, fade_error *err);
void input_close(input *in); /* accepts NULL */

#endif
