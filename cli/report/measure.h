/* Runs the receiver over one recording or log, for a report. */
#ifndef CLI_REPORT_MEASURE_H
#define CLI_REPORT_MEASURE_H

#include "../args.h"
#include "output/report/places.h"

/* Reads in->path, and ends the input. `spare_cores` gives each plugin a thread. False without
 * memory. */
bool measure_input(const arguments *args, report_input *in, bool spare_cores);

#endif
