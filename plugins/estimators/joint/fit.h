/* Moves wavefronts off the grid to the least-squares optimum, and gives their Cramer-Rao bounds. */
#ifndef JOINT_FIT_H
#define JOINT_FIT_H

#include "normal.h"

typedef struct {
    normal normal;
    model trial;
    double *factor, *step;
    double *hessian, *removal_costs, *coherence; /* of the model last refined; see normal_hessian */
} fitter;

void fitter_init(fitter *f, const axes *a, uint32_t capacity, fade_arena *arena);
/* The noise power of one value, if the residual is noise. */
double fit_noise(const axes *a, const model *m);
/* Levenberg-Marquardt on all paths together, until a step's predicted reduction is less than
 * `tolerance` energy or a small part of the noise. `energy` is the target's. False, with the model
 * spoilt, if the gains are not determined. */
bool fit_refine(fitter *f, model *m, const fade_cf *target, double energy, double tolerance,
                uint32_t max_steps);
/* For the model last refined: each path's variance in RMS radians, for unit noise power. False if
 * they cannot be told. */
bool fit_variances(fitter *f, const model *m, position *variances);

#endif
