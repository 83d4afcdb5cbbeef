#include "line_writer.h"

#include "system/clock.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    QUEUE_BYTES = 8 << 20, /* two seconds of the fastest run's lines, in each of two buffers */
    BATCH_BYTES = 64 << 10,
    POLL_MS = 100,
};
/* At the end, how long a reader may take nothing before it is given up. */
#define PATIENCE_S 1.0

typedef struct {
    char *bytes;
    size_t size;
} batch;

struct line_writer {
    int fd;
    bool live, is_file;
    bool (*stop)(void);
    atomic_int error;
    atomic_bool closing, given_up;
    atomic_uint_least64_t dropped;
    pthread_t thread;
    batch writing;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t wake;
    batch queued;
};

/* A pipe that polls as writable takes this much at once. It ends with a line where it can. */
static size_t next_piece(const char *bytes, size_t size)
{
    const char *last = size > PIPE_BUF ? memrchr(bytes, '\n', PIPE_BUF) : NULL;
    return size <= PIPE_BUF ? size : last ? (size_t)(last - bytes) + 1 : PIPE_BUF;
}

static size_t write_to_pipe(line_writer *w, const batch *b)
{
    size_t done = 0;
    for (double progress_s = now_s(); done < b->size && !w->error && !w->given_up;) {
        if (poll(&(struct pollfd){.fd = w->fd, .events = POLLOUT}, 1, POLL_MS) <= 0) {
            const bool ending = w->live ? w->closing : w->stop && w->stop();
            w->given_up = ending && now_s() > progress_s + PATIENCE_S;
            continue;
        }
        const ssize_t sent =
            write(w->fd, b->bytes + done, next_piece(b->bytes + done, b->size - done));
        w->error = sent < 0 && errno != EINTR && errno != EAGAIN ? errno : 0;
        done += sent > 0 ? (size_t)sent : 0;
        progress_s = now_s();
    }
    return done;
}

static size_t write_to_file(line_writer *w, const batch *b)
{
    size_t done = 0;
    flock(w->fd, LOCK_EX);
    while (done < b->size && !w->error) {
        const ssize_t sent = write(w->fd, b->bytes + done, b->size - done);
        w->error = sent < 0 && errno != EINTR ? errno : 0;
        done += sent > 0 ? (size_t)sent : 0;
    }
    /* A full disk takes part of a line. */
    const char *last = memrchr(b->bytes, '\n', done);
    const size_t whole = last ? (size_t)(last - b->bytes) + 1 : 0;
    if (whole < done && ftruncate(w->fd, lseek(w->fd, 0, SEEK_CUR) - (off_t)(done - whole)) == 0) {
        done = whole;
    }
    flock(w->fd, LOCK_UN);
    return done;
}

static void write_batch(line_writer *w, batch *b)
{
    const size_t done = !b->size ? 0 : w->is_file ? write_to_file(w, b) : write_to_pipe(w, b);
    for (size_t i = done; i < b->size; i++) {
        w->dropped += b->bytes[i] == '\n';
    }
    b->size = 0;
}

static void *work(void *argument)
{
    line_writer *w = argument;
    pthread_mutex_lock(&w->lock);
    while (w->queued.size || !w->closing) {
        if (!w->queued.size) {
            pthread_cond_wait(&w->wake, &w->lock);
            continue;
        }
        const batch full = w->queued;
        w->queued = w->writing;
        w->writing = full;
        pthread_mutex_unlock(&w->lock);
        write_batch(w, &w->writing);
        pthread_mutex_lock(&w->lock);
    }
    pthread_mutex_unlock(&w->lock);
    return NULL;
}

static void release(line_writer *w)
{
    free(w->queued.bytes);
    free(w->writing.bytes);
    free(w);
}

line_writer *line_writer_open(int fd, bool live, bool (*stop)(void))
{
    struct stat info;
    line_writer *w = malloc(sizeof *w);
    if (!w) {
        return NULL;
    }
    *w = (line_writer){.fd = fd,
                       .live = live,
                       .is_file = fstat(fd, &info) == 0 && !S_ISFIFO(info.st_mode) &&
                                  !S_ISSOCK(info.st_mode) && !isatty(fd),
                       .stop = stop,
                       .writing.bytes = live ? malloc(QUEUE_BYTES) : NULL,
                       .lock = PTHREAD_MUTEX_INITIALIZER,
                       .wake = PTHREAD_COND_INITIALIZER,
                       .queued.bytes = malloc(QUEUE_BYTES)};
    if (!w->queued.bytes ||
        (live && (!w->writing.bytes || pthread_create(&w->thread, NULL, work, w) != 0))) {
        release(w);
        return NULL;
    }
    return w;
}

void line_writer_put(line_writer *w, const char *text, size_t size)
{
    pthread_mutex_lock(&w->lock);
    const bool fits = w->queued.size + size <= QUEUE_BYTES;
    if (fits) {
        memcpy(w->queued.bytes + w->queued.size, text, size);
        w->queued.size += size;
    }
    const bool is_due = w->queued.size >= BATCH_BYTES;
    pthread_mutex_unlock(&w->lock);
    w->dropped += !fits;
    if (is_due) {
        line_writer_flush(w);
    }
}

void line_writer_flush(line_writer *w)
{
    if (w && w->live) {
        pthread_cond_signal(&w->wake);
    } else if (w) {
        write_batch(w, &w->queued);
    }
}

uint64_t line_writer_dropped(line_writer *w)
{
    return w ? w->dropped : 0;
}

int line_writer_error(line_writer *w)
{
    return w ? w->error : 0;
}

int line_writer_close(line_writer *w, uint64_t *dropped)
{
    if (!w) {
        return 0;
    }
    pthread_mutex_lock(&w->lock);
    w->closing = true;
    pthread_mutex_unlock(&w->lock);
    line_writer_flush(w);
    if (w->live) {
        pthread_join(w->thread, NULL);
    }
    const int error = w->error;
    *dropped += w->dropped;
    release(w);
    return error;
}
