/* Names and text that end up in files. */
#ifndef CORE_SYSTEM_FILES_H
#define CORE_SYSTEM_FILES_H

#include <fadescope/base.h>
#include <stdio.h>

/* Changes whenever the file is written or replaced; 0 when there is none. */
uint64_t file_stamp(const char *path);
/* Whether both exist, and are one file or folder. */
bool is_same_file(const char *a, const char *b);
/* Like mkdir -p. */
fade_status make_folder(const char *path, fade_error *err);
/* "folder/name" + ending, with whatever could leave the folder or upset a shell as %XX. */
void join_safely(char *path, size_t size, const char *folder, const char *name, const char *ending);
/* One quoted field that a spreadsheet takes as text, never as a formula. */
void write_csv_text(FILE *out, const char *text);

#endif
