/* Student's t, for a variance that was measured from few values. */
#ifndef COMMON_STUDENT_H
#define COMMON_STUDENT_H

#include <fadescope/base.h>

/* The factor on such a variance that makes 1.96 standard errors a 95% interval again. `degrees` of
 * freedom are real, and at least 1. */
static inline double student_variance_factor(uint32_t degrees)
{
    static const double table[] = {12.706, 4.303, 3.182, 2.776, 2.571};
    const double z = 1.960, n = degrees;
    /* Beyond the table, the Cornish-Fisher series is good to 0.4%. */
    const double t =
        degrees <= FADE_COUNT(table) ? table[degrees - 1] : z + 2.372 / n + 2.823 / (n * n);
    return t * t / (z * z);
}

#endif
