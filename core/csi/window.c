#include "window.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    READ_BYTES = 1 << 17,
    GROWTH_POLL_MS = 20, /* poll() cannot wait for a file to grow */
};

fade_status window_open(window *w, int fd, bool follow, fade_error *err)
{
    struct stat info;
    *w = (window){.fd = fd,
                  .is_file = fstat(fd, &info) == 0 && S_ISREG(info.st_mode),
                  .follow = follow,
                  .buffer = malloc(2 * (size_t)READ_BYTES),
                  .capacity = 2 * (size_t)READ_BYTES,
                  .line = malloc(MAX_LINE_BYTES + 1)};
    return w->buffer && w->line ? FADE_OK
                                : fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
}

void window_close(window *w)
{
    if (w->fd >= 0) {
        close(w->fd);
    }
    free(w->buffer);
    free(w->line);
    *w = (window){.fd = -1};
}

static fade_status await_growth(const window *w, int wait_ms, fade_error *err)
{
    struct stat info;
    if (fstat(w->fd, &info) == 0 && info.st_size < lseek(w->fd, 0, SEEK_CUR)) {
        return fade_error_set(err, FADE_ERR_IO, "it was emptied while it was being followed");
    }
    poll(NULL, 0, wait_ms ? GROWTH_POLL_MS : 0);
    return FADE_AGAIN;
}

static fade_status fill(window *w, size_t size, int wait_ms, fade_error *err)
{
    while (window_held(w) < size) {
        if (w->ended) {
            return FADE_END;
        }
        memmove(w->buffer, window_bytes(w), w->first ? window_held(w) : 0);
        w->end -= w->first;
        w->first = 0;
        if (w->end + READ_BYTES > w->capacity) {
            uint8_t *larger = realloc(w->buffer, 2 * w->capacity);
            if (!larger) {
                return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
            }
            w->buffer = larger;
            w->capacity *= 2;
        }
        struct pollfd ready = {.fd = w->fd, .events = POLLIN};
        if (!w->is_file && poll(&ready, 1, wait_ms) <= 0) {
            return FADE_AGAIN;
        }
        const ssize_t got = read(w->fd, w->buffer + w->end, READ_BYTES);
        if (got < 0 && (errno == EINTR || errno == EAGAIN)) {
            return FADE_AGAIN;
        }
        if (got < 0) {
            return fade_error_set(err, FADE_ERR_IO, "cannot read: %s", strerror(errno));
        }
        if (got == 0 && w->follow && w->is_file) {
            return await_growth(w, wait_ms, err);
        }
        w->ended = got == 0;
        w->end += (size_t)got;
        /* A trickle must not keep the caller waiting. */
        wait_ms = w->is_file ? wait_ms : 0;
    }
    return FADE_OK;
}

fade_status window_need(window *w, size_t size, fade_error *err)
{
    return fill(w, size, WINDOW_WAIT_MS, err);
}

bool window_has(window *w, size_t size)
{
    return fill(w, size, 0, NULL) == FADE_OK;
}

void copy_plain_text(char *to, const uint8_t *from, size_t size)
{
    static const uint8_t utf8_mark[] = {0xEF, 0xBB, 0xBF};
    const size_t first = size >= 3 && memcmp(from, utf8_mark, 3) == 0 ? 3 : 0;
    for (size_t i = first; i < size; i++) {
        *to = (char)from[i];
        to += from[i] != 0 && from[i] < 0xFE;
    }
    *to = '\0';
}

/* Where the first line ends: at a line feed, or at a carriage return that has none after it. */
static const uint8_t *line_end(const uint8_t *bytes, size_t size)
{
    /* Room for "\r\r\n", which logging a serial port on Windows gives, also in UTF-16. */
    enum { LONGEST_ENDING = 6 };
    const uint8_t *feed = memchr(bytes, '\n', size), *end = feed ? feed : bytes + size;
    const uint8_t *lone = memchr(bytes, '\r', (size_t)(end - bytes));
    return lone && end - lone >= LONGEST_ENDING ? lone : feed;
}

fade_status window_line(window *w, char **line, bool *whole, fade_error *err)
{
    for (;;) {
        const size_t held = window_held(w), size = held < MAX_LINE_BYTES ? held : MAX_LINE_BYTES;
        const uint8_t *bytes = window_bytes(w), *end = line_end(bytes, size);
        if (!end && size == MAX_LINE_BYTES) {
            window_drop(w, size);
            w->in_long_line = true;
            return FADE_AGAIN;
        }
        if (end || (w->ended && (size || w->in_long_line))) {
            const size_t length = end ? (size_t)(end - bytes) : size;
            copy_plain_text(w->line, w->in_long_line ? (const uint8_t *)"?" : bytes,
                            w->in_long_line ? 1 : length);
            window_drop(w, length + (end != NULL));
            w->line[strcspn(w->line, "\r")] = '\0';
            w->in_long_line = false;
            w->line_number++;
            *line = w->line;
            *whole = end != NULL;
            return FADE_OK;
        }
        const fade_status status = window_need(w, held + 1, err);
        if (status != FADE_OK && (status != FADE_END || (!size && !w->in_long_line))) {
            return status;
        }
    }
}
