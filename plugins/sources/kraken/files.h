/* Frames from one .iqf file, or from a folder of them in the order of their numbers. */
#ifndef KRAKEN_FILES_H
#define KRAKEN_FILES_H

#include "frame.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>

/* Start from {0}. */
typedef struct {
    const char *path;
    const fade_log *log;
    struct dirent **entries; /* NULL for a single file */
    size_t count, next;
    FILE *file;
    char name[PATH_MAX];
} iqf_files;

/* Reads the first header into `f`, so that a wrong file is refused at once. */
fade_status files_open(iqf_files *r, const char *path, const fade_log *log, frame *f,
                       fade_error *err);
/* FADE_OK with `f` whole, FADE_AGAIN, FADE_END or an error. What follows damage in a file is
 * skipped with a warning. */
fade_status files_fill(iqf_files *r, frame *f, fade_error *err);
/* After FADE_END. The warnings have been given, and are not repeated. */
void files_rewind(iqf_files *r);
void files_close(iqf_files *r);

#endif
