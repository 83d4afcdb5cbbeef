/* The constant false-alarm rate test of a peak. */
#ifndef JOINT_FALSE_ALARM_H
#define JOINT_FALSE_ALARM_H

#include "axes.h"

/* The complex degrees of freedom that `n_paths` fitted paths leave to the noise. */
double noise_degrees_of_freedom(const axes *a, uint32_t n_paths);
/* The probability that, anywhere in the searched ranges, one more path takes this share of a
 * residual that is white noise of unknown power. */
double false_alarm_probability(const axes *a, uint32_t n_paths, double share);

#endif
