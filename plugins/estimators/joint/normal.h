/* The least-squares problem of a set of wavefronts: its best gains, cost, gradient and Gauss-Newton
 * Hessian.
 *
 * The gains are linear and are eliminated (variable projection). Steps are in RMS radians of each
 * axis. */
#ifndef JOINT_NORMAL_H
#define JOINT_NORMAL_H

#include "gram.h"

typedef struct {
    const axes *axes;
    tones tones;
    gram gram;
    fade_cf *coefs;              /* [row][path] */
    fade_cf *errors;             /* like the observation's values */
    fade_cf *correlations;       /* [path, then its derivative][row] */
    double complex *projections; /* [gain, then each axis][group][capacity] */
    fade_cf *weights, *products; /* the left side and the result of a product with gram.mixed */
    double complex *pairs;       /* [path][path] */
} normal;

void normal_init(normal *n, const axes *a, uint32_t capacity, fade_arena *arena);
/* out = target less the model's paths; `out` may be `target`. That adds `coefs` times the tones. */
void normal_subtract(normal *n, const model *m, const fade_cf *target, fade_cf *out);
/* Replaces the gains by the best ones. False if they are not determined. Given the target's energy
 * it saves a pass over the data, but the cost is then good to only about 1e-6 of that; otherwise
 * pass NaN. */
bool normal_solve(normal *n, model *m, const fade_cf *target, double target_energy);
/* Describes the model last solved.
 * matrix: the Hessian, column-major in the order of `gradient`; only its upper triangle is set.
 * removal_costs[path]: what the cost would rise by without it, the others' gains adapting.
 * coherence[path][path]: the squared correlation. */
void normal_hessian(normal *n, const model *m, double *matrix, double *removal_costs,
                    double *coherence);

#endif
