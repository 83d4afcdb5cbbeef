/* The average itself: one pass along time and one along frequency. */
#ifndef AVERAGE_PASSES_H
#define AVERAGE_PASSES_H

#include "state.h"

typedef struct {
    double noise_power_lin;          /* NaN when unknown */
    double time_weight, freq_weight; /* of the nearest neighbours, as a mean */
} pass_report;

/* Leaves the averages for `frame` in the combs' rows. */
pass_report passes_run(averager *a, const stored_frame *frame);

#endif
