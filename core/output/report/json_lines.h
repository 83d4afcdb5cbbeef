/* Reads back the results that a run wrote. */
#ifndef CORE_OUTPUT_REPORT_JSON_LINES_H
#define CORE_OUTPUT_REPORT_JSON_LINES_H

#include "places.h"

/* By its ending, or else by how it starts. */
bool is_json_lines(const char *path);
/* Reads in->path, and ends the input. `stop` may be NULL. False without memory. */
bool read_json_lines(report_input *in, const fade_log *log, bool (*stop)(void));

#endif
