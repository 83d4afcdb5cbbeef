/* A summary as a short table for a terminal. */
#ifndef CORE_OUTPUT_SUMMARY_TABLE_H
#define CORE_OUTPUT_SUMMARY_TABLE_H

#include <jansson.h>
#include <stdio.h>

/* From the summary's JSON line. It leaves out the figures that are unknown. */
void write_summary_table(FILE *out, const json_t *line);

#endif
