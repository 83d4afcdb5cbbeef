/* A .sigmf-meta file that gains captures, and is valid JSON at every instant. */
#ifndef RECORDING_JOURNAL_H
#define RECORDING_JOURNAL_H

#include <fadescope/base.h>

#include <jansson.h>

/* Start from {.path = ..., .fd = -1}. */
typedef struct {
    const char *path;
    int fd;
    char *text; /* all that comes before the end of the list of captures */
    size_t length, capacity;
    size_t n_captures;
    size_t next_byte, end_byte; /* of the blank room in the file */
} journal;

/* Replaces the file with one that has this global object and no captures. */
fade_status journal_start(journal *j, const json_t *global, fade_error *err);
fade_status journal_add(journal *j, const json_t *capture, fade_error *err);
/* Takes out the blank room, if the disk allows, and frees everything. */
void journal_close(journal *j);

/* Writes all the bytes, or sets errno and returns false. */
bool write_at(int fd, const void *bytes, size_t size, uint64_t position);
/* The error for a failed write, from errno. */
fade_status write_failed(const char *path, fade_error *err);

#endif
