/* The figures, the noise power and the notes of a result. */
#ifndef MAP_REPORT_H
#define MAP_REPORT_H

#include "state.h"

void map_report(map_estimator *m, const map_plan *plan, fade_estimate *out);
/* Only the figures that describe the windows and the plan. */
void map_report_plan(const map_estimator *m, const map_plan *plan, double *figures);
/* The noise from differences over that from the residual. NaN where the first could read low. */
double map_noise_ratio(const map_estimator *m);

#endif
