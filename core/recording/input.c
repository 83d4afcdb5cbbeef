#include "input.h"

#include <errno.h>
#include <fadescope/recording.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* A read on a pipe gathers for this long, and then waits at most as long again. */
enum { PATIENCE_MS = 100 };

typedef struct {
    input base;
    int fd;
} descriptor;

static fade_status outcome(ssize_t count, size_t *got, fade_error *err)
{
    if (count > 0) {
        *got = (size_t)count;
        return FADE_OK;
    }
    if (count == 0) {
        return FADE_END;
    }
    if (errno == EINTR || errno == EAGAIN) {
        return FADE_AGAIN;
    }
    return fade_error_set(err, FADE_ERR_IO, "cannot read: %s", strerror(errno));
}

static fade_status read_file(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    const ssize_t count =
        TEMP_FAILURE_RETRY(pread(((descriptor *)in)->fd, bytes, size, (off_t)in->position));
    return outcome(count, got, err);
}

static fade_status read_pipe(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    struct pollfd ready = {.fd = ((descriptor *)in)->fd, .events = POLLIN};
    if (poll(&ready, 1, PATIENCE_MS) <= 0) {
        return FADE_AGAIN;
    }
    return outcome(read(ready.fd, bytes, size), got, err);
}

static fade_status restart_pipe(input *in, fade_error *err)
{
    (void)in;
    return fade_error_set(err, FADE_ERR_UNSUPPORTED, "a pipe cannot be read a second time");
}

static void close_descriptor(input *in)
{
    close(((descriptor *)in)->fd);
    free(in);
}

/* A lock belongs to the file and not to its name, and ends with the process that holds it. */
void input_mark_in_use(int fd)
{
    flock(fd, LOCK_SH | LOCK_NB);
}

bool fade_recording_in_use(const char *path)
{
    struct stat status;
    /* NFS gives an exclusive lock only to a writer. Nothing is written. */
    const int fd = stat(path, &status) == 0 && S_ISREG(status.st_mode)
                       ? open(path, O_WRONLY | O_CLOEXEC | O_NONBLOCK)
                       : -1;
    if (fd < 0) {
        return false;
    }
    const bool in_use = flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    close(fd);
    return in_use;
}

input *input_open(const char *path, fade_error *err)
{
    /* Without O_NONBLOCK a named pipe would hang here until it has a writer. */
    const int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                          : open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat status;
    descriptor *d = NULL;
    if (fd < 0 || fstat(fd, &status) != 0) {
        fade_error_set(err, FADE_ERR_IO, "cannot open it: %s", strerror(errno));
    } else if (S_ISDIR(status.st_mode)) {
        fade_error_set(err, FADE_ERR_IO, "it is a folder; name a recording in it");
    } else if (isatty(fd)) {
        fade_error_set(err, FADE_ERR_RANGE, "it is a terminal; pipe samples in, or name a file");
    } else {
        d = calloc(1, sizeof *d);
        if (!d) {
            fade_error_set(err, FADE_ERR_NOMEM, "no memory to open it");
        }
    }
    if (!d) {
        if (fd >= 0) {
            close(fd);
        }
        return NULL;
    }
    const bool is_pipe = !S_ISREG(status.st_mode);
    if (!is_pipe) {
        input_mark_in_use(fd);
    }
    d->fd = fd;
    d->base = (input){.read = is_pipe ? read_pipe : read_file,
                      .restart = is_pipe ? restart_pipe : NULL,
                      .close = close_descriptor,
                      .size = is_pipe ? SIZE_UNKNOWN : (uint64_t)status.st_size,
                      .is_pipe = is_pipe};
    return &d->base;
}

static int64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

fade_status input_read(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    const int64_t start_ms = in->is_pipe ? now_ms() : 0;
    for (*got = 0; *got < size;) {
        if (in->is_pipe && *got > 0 && now_ms() - start_ms > PATIENCE_MS) {
            return FADE_AGAIN;
        }
        size_t count = 0;
        const fade_status status = in->read(in, (char *)bytes + *got, size - *got, &count, err);
        if (status != FADE_OK) {
            return status;
        }
        *got += count;
        in->position += count;
    }
    return FADE_OK;
}

fade_status input_read_all(input *in, void *bytes, size_t size, fade_error *err)
{
    fade_status status = FADE_AGAIN;
    for (size_t have = 0, got = 0; status == FADE_AGAIN; have += got) {
        status = input_read(in, (char *)bytes + have, size - have, &got, err);
    }
    return status;
}

fade_status input_seek(input *in, uint64_t position, fade_error *err)
{
    if (!in->restart) {
        in->position = position;
        return FADE_OK;
    }
    fade_status status = FADE_OK;
    if (position < in->position) {
        status = in->restart(in, err);
        in->position = status == FADE_OK ? 0 : in->position;
    }
    while (status == FADE_OK && in->position < position) {
        char unwanted[4096];
        const uint64_t left = position - in->position;
        status = input_read_all(in, unwanted, left < sizeof unwanted ? left : sizeof unwanted, err);
    }
    return status;
}

void input_close(input *in)
{
    if (in) {
        in->close(in);
    }
}
