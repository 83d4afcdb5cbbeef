/* The results as one table, with fixed columns that only ever grow at the end. */
#ifndef CORE_OUTPUT_CSV_H
#define CORE_OUTPUT_CSV_H

#include <fadescope/base.h>
#include <jansson.h>
#include <stdio.h>

/* Adds to the file if it is already such a table, and refuses any other. */
FILE *csv_open(const char *path, fade_error *err);
void csv_write(FILE *file, const json_t *line);

#endif
