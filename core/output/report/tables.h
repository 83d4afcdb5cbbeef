/* A report's files for other programs. */
#ifndef CORE_OUTPUT_REPORT_TABLES_H
#define CORE_OUTPUT_REPORT_TABLES_H

#include "places.h"

#include <stdio.h>

/* Of these files. It changes only if a key or a column changes its meaning. */
enum { REPORT_VERSION = 1 };

void write_summary_csv(FILE *out, const place_list *places);
void write_geojson(FILE *out, const place_list *places);
void write_taps(FILE *out, const place *p);

#endif
