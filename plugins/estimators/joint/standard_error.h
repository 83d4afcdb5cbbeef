/* The standard errors of the fitted paths, and which of them are resolved. Distances and variances
 * are in RMS radians. */
#ifndef JOINT_STANDARD_ERROR_H
#define JOINT_STANDARD_ERROR_H

#include "model.h"

/* Marks every path of a cluster, a chain of overlapping paths, in which some two are not resolved
 * when the data is disturbed at the level `clutter`. `variances` are for unit noise, and may be
 * NULL if unknown. Returns how many are marked. */
uint32_t mark_unresolved(const axes *a, const model *m, const double *coherence,
                         const position *variances, double clutter, bool *marked);
/* The residual's level near a delay, from its delay profile; at least `noise`. */
double local_noise(const axes *a, const float *profile, double delay_s, double noise);
/* The variance, on any axis, of a path that was not fitted together with those from `first_other`
 * on, which disturb it like noise. */
double single_path_variance(const axes *a, const model *m, uint32_t path, uint32_t first_other,
                            double noise);
/* What disturbs a path's wavefront without averaging out, as a variance of its angle: multipath in
 * its own delay and Doppler bin that the fit has not resolved, and errors of the array.
 * `variances` are those due to noise, and the first `n_resolved` paths were resolved. */
double wavefront_variance(const axes *a, const model *m, const position *variances, uint32_t path,
                          uint32_t n_resolved, double residual_energy);

#endif
