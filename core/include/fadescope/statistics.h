/* Distributions for detection thresholds, and small robust measures. None of these allocates. */
#ifndef FADESCOPE_STATISTICS_H
#define FADESCOPE_STATISTICS_H

#include <fadescope/base.h>

/* The spacing of a comb of pilots: the lower quartile of the gaps between sorted `positions`, which
 * sees through holes and hidden pilots, and is always a gap that occurs. Overwrites `positions`.
 * NaN unless two of them differ. */
FADE_EXPORT double fade_typical_gap(double *positions, size_t n);
/* Where the parabola through three evenly spaced values peaks, in steps from the middle one. It is
 * within 0.5 if that is the highest, and 0 if the parabola has no peak or a value is not finite. */
FADE_EXPORT double fade_parabola_peak(double left, double middle, double right);

/* Unlike lgamma(), these write no global. */
FADE_EXPORT double fade_log_gamma(double x);
FADE_EXPORT double fade_log_beta(double a, double b);
/* The value that a standard normal variable exceeds with probability `tail`. */
FADE_EXPORT double fade_z_score(double tail);
/* The quantile at `z_score` of the mean of `shape` complex noise powers of unit mean, by Wilson and
 * Hilferty's cube root. Chi-square over its n degrees of freedom has a shape of n / 2. */
FADE_EXPORT double fade_gamma_quantile(double shape, double z_score);

/* For qsort, on doubles that are not NaN. */
static inline int fade_ascending(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

#endif
