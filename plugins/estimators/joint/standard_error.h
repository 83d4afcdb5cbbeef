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

/* What the fit leaves. */
typedef struct {
    const float *profile; /* [delay] */
    double noise;         /* its mean power */
    bool truncated;       /* it holds more paths */
    bool interfered;      /* it holds another transmitter */
} fit_remainder;

/* On entry the first `n_joint` paths, which were fitted together, have variances for unit noise.
 * On return all paths have their own. */
void finish_variances(const axes *a, const model *m, uint32_t n_joint, const fit_remainder *rest,
                      position *variances);

#endif
