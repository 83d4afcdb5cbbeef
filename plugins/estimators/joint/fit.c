#include "fit.h"

#include "false_alarm.h"
#include "gauss_newton.h"

#include <math.h>

/* Stopping this many noise powers short adds under 1% to a path's error variance. */
#define CONVERGED_NOISE_SHARE 0.004
/* A fit that takes many steps is in a flat valley of the cost, so its tolerance grows up to this.
 */
#define SLOW_NOISE_SHARE 0.1
/* Single precision leaves about this much of the unit mean power. */
#define LEAST_NOISE 1e-12
/* Thirty times the rounding error of normal_solve's shortcut. */
#define SHORTCUT_TOLERANCE 3e-5
#define FIRST_DAMPING 1e-3                    /* Marquardt's usual start */
#define LONGEST_STEP_RAD (RESOLUTION_RAD / 2) /* beyond which the cost is not quadratic */

void fitter_init(fitter *f, const axes *a, uint32_t capacity, fade_arena *arena)
{
    const size_t size = (size_t)N_AXES * capacity;
    normal_init(&f->normal, a, capacity, arena);
    model_init(&f->trial, a->observed, capacity, arena);
    f->hessian = fade_arena_alloc(arena, size * size, sizeof *f->hessian);
    f->factor = fade_arena_alloc(arena, size * size, sizeof *f->factor);
    f->step = fade_arena_alloc(arena, size, sizeof *f->step);
    f->removal_costs = fade_arena_alloc(arena, capacity, sizeof *f->removal_costs);
    f->coherence = fade_arena_alloc(arena, (size_t)capacity * capacity, sizeof *f->coherence);
}

double fit_noise(const axes *a, const model *m)
{
    return fmax(m->residual / fmax(noise_degrees_of_freedom(a, m->n_paths), 0.5), LEAST_NOISE);
}

/* A path at the end of its range whose gradient points outwards stays there. */
static bool is_pinned(const axis *x, double value, double gradient)
{
    return !x->periodic && (gradient > 0 ? value >= x->high : value <= x->low);
}

static gauss_newton equations_of(const fitter *f, const model *m)
{
    return (gauss_newton){(size_t)f->normal.tones.n_active * m->n_paths, 'U', f->hessian,
                          m->gradient, f->factor};
}

/* Returns the predicted reduction of the cost, or NaN. Damping goes with each path's energy,
 * so that it limits strong and weak paths to like distances. */
static double plan_step(fitter *f, const model *m, double damping, bool pins)
{
    const normal *n = &f->normal;
    const size_t n_paths = m->n_paths, size = n->tones.n_active * n_paths;
    for (uint32_t p = 0; p < n_paths; p++) {
        const double energy = model_energy(m, p, n->axes->observed) + LEAST_NOISE;
        for (size_t k = 0, i = p; k < n->tones.n_active; k++, i += n_paths) {
            const axis_name name = n->tones.active[k];
            const bool pinned =
                pins && is_pinned(&n->axes->of[name], m->paths[p].at[name], m->gradient[i]);
            f->step[i] = f->hessian[i * size + i] + energy * (pinned ? 1e9 : damping);
        }
    }
    const gauss_newton equations = equations_of(f, m);
    return gauss_newton_step(&equations, f->step);
}

static bool try_step(fitter *f, const model *m, const fade_cf *target, double target_energy)
{
    normal *n = &f->normal;
    model_copy(&f->trial, m, n->axes->observed);
    for (size_t k = 0; k < n->tones.n_active; k++) {
        const axis *x = &n->axes->of[n->tones.active[k]];
        for (size_t p = 0; p < m->n_paths; p++) {
            const double rad =
                fmin(fmax(f->step[k * m->n_paths + p], -LONGEST_STEP_RAD), LONGEST_STEP_RAD);
            double *value = &f->trial.paths[p].at[n->tones.active[k]];
            *value = axis_confine(x, *value + rad / x->rad_per_unit);
        }
    }
    return normal_solve(n, &f->trial, target, target_energy) && f->trial.cost < m->cost;
}

bool fit_refine(fitter *f, model *m, const fade_cf *target, double energy, double tolerance,
                uint32_t max_steps)
{
    normal *n = &f->normal;
    const double shortcut_energy = tolerance > SHORTCUT_TOLERANCE * energy ? energy : NAN;
    if (!normal_solve(n, m, target, shortcut_energy)) {
        return false;
    }
    if (n->tones.n_active == 0 || m->n_paths == 0) {
        return true;
    }
    normal_hessian(n, m, f->hessian, f->removal_costs, f->coherence);
    double damping = FIRST_DAMPING;
    for (uint32_t i = 0; i < max_steps; i++) {
        const double share = fmin(ldexp(CONVERGED_NOISE_SHARE, (int)i - 2), SLOW_NOISE_SHARE);
        const double least = fmax(tolerance, fmax(share, CONVERGED_NOISE_SHARE) * m->n_paths *
                                                 fit_noise(n->axes, m));
        const double predicted_reduction = plan_step(f, m, damping, true);
        if (predicted_reduction < least) {
            break;
        }
        if (predicted_reduction > 0 && try_step(f, m, target, shortcut_energy)) {
            const double gain_ratio = (m->cost - f->trial.cost) / predicted_reduction;
            /* Damp less while the quadratic model holds, and more when it does not. */
            damping *= gain_ratio > 0.6 ? 0.2 : gain_ratio < 0.25 ? 4 : 1;
            model_copy(m, &f->trial, n->axes->observed);
            /* A single path's Hessian hardly changes near its peak, so a rough fit keeps it. */
            if (m->n_paths > 1 || tolerance == 0) {
                normal_hessian(n, m, f->hessian, f->removal_costs, f->coherence);
            }
        } else {
            damping = fmax(10 * damping, FIRST_DAMPING);
        }
    }
    return true;
}

/* The inverse of the Fisher information, 2 Hessian / noise: the Cramer-Rao bound at the fit. */
bool fit_variances(fitter *f, const model *m, position *variances)
{
    const gauss_newton equations = equations_of(f, m);
    /* Rounding can leave the Hessian of paths that nearly coincide just short of positive. */
    if (equations.n == 0 ||
        (isnan(plan_step(f, m, 1e-6, false)) && isnan(plan_step(f, m, 1e-4, false))) ||
        !gauss_newton_variances(&equations, f->step)) {
        return false;
    }
    for (size_t k = 0; k < f->normal.tones.n_active; k++) {
        for (size_t p = 0; p < m->n_paths; p++) {
            variances[p].at[f->normal.tones.active[k]] = f->step[k * m->n_paths + p] / 2;
        }
    }
    return true;
}
