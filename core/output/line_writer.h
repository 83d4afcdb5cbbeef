/* Writes whole lines to a file or a pipe, so that a kill leaves no half of one, and processes that
 * share a file do not cut each other's. */
#ifndef CORE_OUTPUT_LINE_WRITER_H
#define CORE_OUTPUT_LINE_WRITER_H

#include <fadescope/base.h>

typedef struct line_writer line_writer;

/* A `live` one writes on a thread of its own, and drops lines when its queue is full. Another waits
 * for its reader until `stop`, which may be NULL, says otherwise. NULL when out of memory. */
line_writer *line_writer_open(int fd, bool live, bool (*stop)(void));
/* `text` ends with its newline. */
void line_writer_put(line_writer *w, const char *text, size_t size);
/* Starts on what is queued. */
void line_writer_flush(line_writer *w);
uint64_t line_writer_dropped(line_writer *w);
/* The errno of the first write that failed, or 0. */
int line_writer_error(line_writer *w);
/* Writes the rest, for as long as the reader takes any, and leaves `fd` open. Adds to *dropped, and
 * returns as line_writer_error. Accepts NULL. */
int line_writer_close(line_writer *w, uint64_t *dropped);

#endif
