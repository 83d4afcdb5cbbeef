#include "doubt.h"

#include <math.h>

/* The squared correlation of paths two thirds of a cell apart; well above a sidelobe's. */
#define OVERLAP_LIKENESS 0.2
#define APART_DEVIATIONS 5
#define NEIGHBOURHOOD_RAD (2 * CELL_RAD)

static bool clearly_apart(const axes *a, const model *m, const position *variances, uint32_t p,
                          uint32_t q, double clutter)
{
    double distance = 0, variance = 0;
    for (int i = 0; i < N_AXES; i++) {
        if (a->of[i].active) {
            distance += pow(axis_distance_rad(&a->of[i], m->paths[p].at[i], m->paths[q].at[i]), 2);
            variance += clutter * fmax(variances[p].at[i], variances[q].at[i]);
        }
    }
    return distance > APART_DEVIATIONS * APART_DEVIATIONS * variance;
}

uint32_t mark_unresolved(const axes *a, const model *m, const double *likeness,
                         const position *variances, double clutter, bool *marked)
{
    const uint32_t n = m->n_paths;
    uint32_t count = 0;
    for (uint32_t p = 0; p < n; p++) {
        marked[p] = false;
    }
    for (uint32_t before = UINT32_MAX; before != count;) {
        before = count;
        for (uint32_t p = 0; p < n; p++) {
            for (uint32_t q = 0; q < n && !marked[p]; q++) {
                marked[p] =
                    q != p && likeness[p * n + q] > OVERLAP_LIKENESS &&
                    (marked[q] || !variances || !clearly_apart(a, m, variances, p, q, clutter));
                count += marked[p];
            }
        }
    }
    return count;
}

/* Multipath that the fit left is not white: it crowds around the paths. Two standard deviations
 * come off the level, so that white noise seldom counts. */
double local_noise(const axes *a, const float *profile, double delay_s, double noise)
{
    const axis *x = &a->of[DELAY];
    if (!x->active) {
        return noise;
    }
    const double centre = (delay_s - x->low) / x->step, step_rad = x->step * x->rad_per_unit;
    const uint32_t last = (uint32_t)fmin(centre + NEIGHBOURHOOD_RAD / step_rad, x->n_bins - 1);
    const uint32_t first = (uint32_t)fmin(fmax(centre - NEIGHBOURHOOD_RAD / step_rad, 0), last);
    double sum = 0;
    for (uint32_t bin = first; bin <= last; bin++) {
        sum += profile[bin];
    }
    const double bins = last - first + 1, rows = (double)a->observed->n_sets * a->observed->n_alive;
    return fmax(sum / (bins * rows) / (1 + 2 / sqrt(rows * bins * step_rad / CELL_RAD)), noise);
}

/* At a distance d a sidelobe's power is at most 1 / (3 d^2), and its slope's three times that. A
 * stronger path was subtracted first, which leaves no more of it than this path's own energy. */
double lone_variance(const axes *a, const model *m, uint32_t path, uint32_t first_other,
                     double noise)
{
    const double own = model_energy(m, path, a->observed);
    double disturbance = noise;
    for (uint32_t q = first_other; q < m->n_paths; q++) {
        double leak = q == path ? 0 : 3;
        for (int i = 0; i < N_AXES; i++) {
            const double rad =
                axis_distance_rad(&a->of[i], m->paths[path].at[i], m->paths[q].at[i]);
            leak /= fmax(3 * rad * rad, 1);
        }
        disturbance += fmin(leak, 1) * fmin(model_energy(m, q, a->observed), own);
    }
    return disturbance / (2 * own);
}
