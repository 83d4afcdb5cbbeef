#include "fit.h"

#include "gauss_newton.h"

#include <math.h>
#include <string.h>

enum { MAX_STEPS = 40 }; /* only waves that nearly coincide need more than ten */

/* The fit has converged when a step moves less than this share of the grid's step, or gains less
 * than this share of the cost. */
#define CONVERGED 1e-5
/* The start is near the minimum, so the first step is almost undamped. A failed one is damped at
 * least this much. */
#define FIRST_DAMPING 1e-4
#define RETRY_DAMPING 0.01

void fit_init(fitter *f, const manifold *array, const subspace *space, fade_arena *arena)
{
    *f = (fitter){.array = array, .space = space};
    f->basis = fade_arena_alloc(arena, MAX_WAVES * array->n_rx, sizeof *f->basis);
    f->derivatives = fade_arena_alloc(arena, MAX_WAVES * array->n_rx, sizeof *f->derivatives);
    f->residuals = fade_arena_alloc(arena, MAX_WAVES * array->n_rx, sizeof *f->residuals);
}

void fit_select(fitter *f, size_t rank, double error_rad)
{
    const subspace *s = f->space;
    f->rank = rank;
    for (size_t k = 0; k < rank; k++) {
        const double excess = fmax(s->values[k] - 1, 1e-6);
        f->noise_var[k] = s->values[k] / (s->n_snapshots * excess * excess);
        /* Without the array's error, a weak wave would be moved to fit a strong one's error. */
        f->fit_weights[k] = 1 / (f->noise_var[k] + error_rad * error_rad / (double)s->m);
    }
}

void fit_evaluate(fitter *f, wave_set *w)
{
    const size_t m = f->space->m, count = w->count;
    double complex triangle[MAX_WAVES][MAX_WAVES]; /* [column][row] of R, in responses = Q R */
    w->cost = INFINITY;
    for (size_t i = 0; i < count; i++) {
        double complex *q = f->basis + i * m;
        manifold_steer(f->array, f->space, w->direction[i], q, f->derivatives + i * m);
        const double whole = length_squared(q, m);
        project_out(f->basis, i, m, q, triangle[i]);
        const double own = length_squared(q, m);
        if (!(own > 1e-10 * whole)) {
            return;
        }
        triangle[i][i] = sqrt(own);
        for (size_t e = 0; e < m; e++) {
            q[e] *= 1 / sqrt(own);
        }
    }
    w->cost = 0;
    for (size_t k = 0; k < f->rank; k++) {
        double complex *residual = f->residuals + k * m, *amplitude = f->amplitudes[k];
        memcpy(residual, f->space->vectors + k * m, m * sizeof *residual);
        project_out(f->basis, count, m, residual, amplitude);
        for (size_t i = count; i-- > 0;) {
            for (size_t j = i + 1; j < count; j++) {
                amplitude[i] -= triangle[j][i] * amplitude[j];
            }
            amplitude[i] /= creal(triangle[i][i]);
        }
        w->misfits[k] = length_squared(residual, m);
        w->cost += f->fit_weights[k] * w->misfits[k];
    }
}

/* The Gauss-Newton equations, Hessian x step = gradient, at the waves last evaluated. */
static void linearise(fitter *f, size_t count, const double *fit_weights, double *hessian,
                      double *gradient)
{
    const size_t m = f->space->m;
    for (size_t i = 0; i < count; i++) {
        double complex *derivative = f->derivatives + i * m;
        project_out(f->basis, count, m, derivative, NULL);
        gradient[i] = 0;
        for (size_t k = 0; k < f->rank; k++) {
            gradient[i] += fit_weights[k] * creal(conj(f->amplitudes[k][i]) *
                                                  inner(derivative, f->residuals + k * m, m));
        }
        for (size_t j = 0; j <= i; j++) {
            double complex shared = 0;
            for (size_t k = 0; k < f->rank; k++) {
                shared += fit_weights[k] * conj(f->amplitudes[k][i]) * f->amplitudes[k][j];
            }
            hessian[i + j * count] = creal(shared * inner(derivative, f->derivatives + j * m, m));
        }
    }
}

/* Returns the longest move, in grid steps; 0 when there is no solution. */
static double take_step(const fitter *f, const double *hessian, const double *gradient,
                        double damping, wave_set *w)
{
    const size_t count = w->count;
    double factor[MAX_WAVES * MAX_WAVES], step[MAX_WAVES], longest = 0;
    for (size_t i = 0; i < count; i++) {
        step[i] = hessian[i + i * count] * (1 + damping);
    }
    if (isnan(gauss_newton_step(&(gauss_newton){count, 'L', hessian, gradient, factor}, step))) {
        return 0;
    }
    for (size_t i = 0; i < count; i++) {
        w->direction[i] = manifold_wrap(f->array, w->direction[i] + step[i]);
        longest = fmax(longest, fabs(step[i]) / f->array->step);
    }
    return longest;
}

void fit_refine(fitter *f, wave_set *w)
{
    double hessian[MAX_WAVES * MAX_WAVES] = {0}, gradient[MAX_WAVES], damping = FIRST_DAMPING;
    fit_evaluate(f, w);
    bool moved = true;
    for (int n = 0; n < MAX_STEPS && isfinite(w->cost); n++) {
        if (moved) {
            linearise(f, w->count, f->fit_weights, hessian, gradient);
        }
        wave_set trial = *w;
        if (take_step(f, hessian, gradient, damping, &trial) < CONVERGED) {
            return;
        }
        fit_evaluate(f, &trial);
        moved = trial.cost < w->cost;
        damping = moved ? damping / 10 : fmax(damping * 10, RETRY_DAMPING);
        if (moved) {
            const bool converged = trial.cost > (1 - CONVERGED) * w->cost;
            *w = trial;
            if (converged) {
                return;
            }
        }
    }
}

double complex fit_cross_power(const fitter *f, size_t i, size_t j)
{
    double complex sum = 0;
    for (size_t k = 0; k < f->rank; k++) {
        sum += fmax(f->space->values[k] - 1, 0) * f->amplitudes[k][i] * conj(f->amplitudes[k][j]);
    }
    return sum;
}

void fit_variances(fitter *f, wave_set *w, double extra_var, double *variances)
{
    const size_t count = w->count;
    double fit_weights[MAX_WAVES], hessian[MAX_WAVES * MAX_WAVES], gradient[MAX_WAVES];
    for (size_t k = 0; k < f->rank; k++) {
        fit_weights[k] = 1 / (f->noise_var[k] + extra_var);
    }
    fit_evaluate(f, w);
    linearise(f, count, fit_weights, hessian, gradient);
    double factor[MAX_WAVES * MAX_WAVES];
    const gauss_newton equations = {count, 'L', hessian, gradient, factor};
    for (size_t i = 0; i < count; i++) {
        variances[i] = hessian[i + i * count];
    }
    const bool solved = !isnan(gauss_newton_step(&equations, variances)) &&
                        gauss_newton_variances(&equations, variances);
    for (size_t i = 0; i < count; i++) {
        variances[i] = solved ? variances[i] / 2 : INFINITY;
    }
}
