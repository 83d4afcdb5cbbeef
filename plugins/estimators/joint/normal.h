/* The least-squares problem of a set of wavefronts: its best gains, cost, gradient and Gauss-Newton
 * Hessian.
 *
 * A wavefront is a product of a tone over frequency, one over antennas and one over time, so the
 * overlap of two is a product of three short sums and no design matrix is ever formed. The gains
 * are linear and are eliminated (variable projection). Steps are in RMS radians of each axis. */
#ifndef JOINT_NORMAL_H
#define JOINT_NORMAL_H

#include "model.h"

typedef struct {
    const axes *axes;
    uint32_t capacity, n_paths;
    uint32_t n_active;
    axis_name active[N_AXES];

    float *freq_slopes;    /* [column] */
    fade_cf *freq_tones;   /* [comb][path, then its derivative][stride] */
    fade_cf *space_tones;  /* [path][rx] */
    double *space_slopes;  /* [path][rx] */
    fade_cf *time_tones;   /* [path][set] */
    fade_cf *coefs;        /* [row][path] */
    fade_cf *errors;       /* like the observation's values */
    fade_cf *correlations; /* [path, then its derivative][row] */

    fade_cf *freq_overlaps;         /* [comb][moment][path][path] */
    double complex *space_overlaps; /* [moment][path][path] */
    double complex *moments;        /* [moment][path][path], of one family */
    double complex *gram, *mixed, *products, *pairs;
    double complex *projections; /* [gain, then each axis][group][capacity] */
} normal;

void normal_init(normal *n, const axes *a, uint32_t capacity, fade_arena *arena);
/* out = target less the model's paths; `out` may be `target`. */
void normal_subtract(normal *n, const model *m, const fade_cf *target, fade_cf *out);
/* For a model of one path, that added coefs[row] times this tone to a comb's rows. */
const fade_cf *normal_tone(const normal *n, const comb *c);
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
