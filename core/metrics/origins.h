/* Delay 0 is set anew at each lock. The scatter of those origins is no spread of the channel's. */
#ifndef CORE_METRICS_ORIGINS_H
#define CORE_METRICS_ORIGINS_H

#include "delays.h"

/* Start from {0}. Sums are weighted by power. */
typedef struct {
    double power, first_s; /* since the last lock */
    delay_bin earlier;     /* of the mean delays of the locks before that, in seconds */
} origins;

void origins_begin(origins *o);
void origins_add(origins *o, const delay_frame *frame, const delay_axis *axis, double threshold_db);
/* Takes the variance of the locks' mean delays out of a run's figures. */
void origins_correct(const origins *o, const fade_layout *layout, channel_figures *figures);

#endif
