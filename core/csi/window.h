/* A window that slides over a file, pipe or serial port, so that memory does not grow with it. */
#ifndef CSI_WINDOW_H
#define CSI_WINDOW_H

#include <fadescope/base.h>

enum {

    WINDOW_WAIT_MS = 100,
    MAX_LINE_BYTES = 1 << 16,
};

typedef struct {
    int fd;
    bool is_file, follow, ended;
    bool in_long_line;
    uint8_t *buffer;
    size_t first, end, capacity; /* it grows to the longest record */
    char *line;
    uint64_t line_number;
} window;

/* Takes over `fd`, also on failure. */
fade_status window_open(window *w, int fd, bool follow, fade_error *err);
void window_close(window *w);
/* FADE_OK once `size` bytes are held. FADE_AGAIN and FADE_END leave fewer. */
fade_status window_need(window *w, size_t size, fade_error *err);
/* Whether that many are held, or can be without waiting for a writer. */
bool window_has(window *w, size_t size);
/* The next line, which may be changed, without its end. Dropping NULs and byte order marks makes
 * ASCII of UTF-16 too. A line over the limit comes as "?". *whole is false if it had no end. */
fade_status window_line(window *w, char **line, bool *whole, fade_error *err);
/* Copies text in the same way, and ends it with a NUL. */
void copy_plain_text(char *to, const uint8_t *from, size_t size);

static inline const uint8_t *window_bytes(const window *w)
{
    return w->buffer + w->first;
}

static inline size_t window_held(const window *w)
{
    return w->end - w->first;
}

static inline void window_drop(window *w, size_t size)
{
    w->first += size;
}

#endif
