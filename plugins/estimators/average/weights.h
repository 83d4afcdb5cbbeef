/* Measures noise and how fast the channel changes, on the combs' rows as they are now, and picks
 * the weights that suit them. */
#ifndef AVERAGE_WEIGHTS_H
#define AVERAGE_WEIGHTS_H

#include "combs.h"

typedef struct {
    float both, single; /* for an entry with neighbours on both sides, and on one */
} side_weights;

double measure_noise(averager *a, double fallback_lin);
/* The noise power that the adaptive weights assume. Comes before them. */
double assumed_noise(averager *a, double measured_lin);
side_weights adapt_in_time(averager *a, comb *c, double noise_lin);
side_weights adapt_in_freq(averager *a, comb *c, double noise_lin);
void forget_measurements(averager *a);

#endif
