/* The linear algebra of a Levenberg-Marquardt fit. How to damp and when to stop are the caller's.
 */
#ifndef COMMON_GAUSS_NEWTON_H
#define COMMON_GAUSS_NEWTON_H

#include <stdbool.h>
#include <stddef.h>

/* Matrices are n x n and column-major, and only the triangle named here is used. */
typedef struct {
    size_t n;
    char triangle; /* 'L' or 'U' */
    const double *hessian;
    const double *gradient; /* [n], pointing downhill */
    double *factor;         /* scratch; a solve leaves the damped Hessian's Cholesky factor here */
} gauss_newton;

/* On entry `step` holds the damped diagonal, which replaces the Hessian's. On return it holds the
 * step. Returns the predicted reduction of the cost, or NaN if the system is not positive. */
double gauss_newton_step(const gauss_newton *g, double *step);
/* After a step, which it spoils: the diagonal of the damped Hessian's inverse. With little damping
 * that is proportional to the parameters' Cramer-Rao bounds. False if it is singular. */
bool gauss_newton_variances(const gauss_newton *g, double *variances);

#endif
