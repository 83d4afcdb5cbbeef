/* The results as one table, whose columns only ever grow at the end. */
#ifndef CORE_OUTPUT_CSV_H
#define CORE_OUTPUT_CSV_H

#include <fadescope/base.h>
#include <jansson.h>
#include <stdio.h>

enum { CSV_MAX_COLUMNS = 128 };

/* The columns of one file, as it was saved. */
typedef struct {
    uint8_t columns[CSV_MAX_COLUMNS];
    size_t count;
    char separator;
    const char *newline;
} csv_form;

/* With all of today's columns. */
csv_form csv_full_form(void);
/* Opens a log to add to, and returns its descriptor or -1. A new one gets its header. One that
 * exists keeps its columns and line ends, and loses the half row that a killed run may have left.
 * Any other file is refused. */
int csv_open(const char *path, csv_form *form, const fade_log *log, fade_error *err);
void csv_write_header(FILE *out, const csv_form *form);
/* From a result's JSON line. */
void csv_write_row(FILE *out, const csv_form *form, const json_t *line);
/* The significant digits that keep a line's time_s to a tenth of a microsecond. */
int line_precision(const json_t *line);

#endif
