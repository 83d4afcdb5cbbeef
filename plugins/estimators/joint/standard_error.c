#include "standard_error.h"

#include "student.h"

#include <math.h>

/* The squared correlation of paths two thirds of a resolution bin apart; well above a sidelobe's.
 */
#define OVERLAP_COHERENCE 0.2
/* Paths are resolved when this many standard errors apart. The errors of close paths have heavy
 * tails, so it is well above the usual 2 or 3. */
#define RESOLVED_Z_SCORE 5
/* A path's main lobe and first sidelobe, to either side. */
#define NEIGHBOURHOOD_RAD (2 * RESOLUTION_RAD)
/* Errors of up to 18 degrees RMS on each antenna scatter less than this share of a path's power. */
#define ARRAY_ERROR_SHARE 0.1

static bool are_resolved(const axes *a, const model *m, const position *variances, uint32_t p,
                         uint32_t q, double clutter)
{
    double distance = 0, variance = 0;
    for (int i = 0; i < N_AXES; i++) {
        if (a->of[i].active) {
            distance += pow(axis_distance_rad(&a->of[i], m->paths[p].at[i], m->paths[q].at[i]), 2);
            variance += clutter * fmax(variances[p].at[i], variances[q].at[i]);
        }
    }
    return distance > RESOLVED_Z_SCORE * RESOLVED_Z_SCORE * variance;
}

uint32_t mark_unresolved(const axes *a, const model *m, const double *coherence,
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
                    q != p && coherence[p * n + q] > OVERLAP_COHERENCE &&
                    (marked[q] || !variances || !are_resolved(a, m, variances, p, q, clutter));
                count += marked[p];
            }
        }
    }
    return count;
}

/* The residual's level near a delay. Multipath that the fit left is not white: it lies near the
 * paths. The level is lowered by two of its standard errors, so that white noise seldom raises it.
 */
static double local_noise(const axes *a, const float *profile, double delay_s, double noise)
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
    return fmax(sum / (bins * rows) / (1 + 2 / sqrt(rows * bins * step_rad / RESOLUTION_RAD)),
                noise);
}

/* The variance, on any axis, of a path that was not fitted together with those from `first_other`
 * on. At a distance d a sidelobe's power is at most 1 / (3 d^2), and its slope's three times that.
 * A stronger path was subtracted first, which leaves no more of it than this path's own energy. */
static double single_path_variance(const axes *a, const model *m, uint32_t path,
                                   uint32_t first_other, double noise)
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

/* The squared distance of two paths in delay and Doppler alone. */
static double distance_without_angle(const axes *a, const position *p, const position *q)
{
    return pow(axis_distance_rad(&a->of[DELAY], p->at[DELAY], q->at[DELAY]), 2) +
           pow(axis_distance_rad(&a->of[DOPPLER], p->at[DOPPLER], q->at[DOPPLER]), 2);
}

/* The factor on a disturbance that shows in only this many real dimensions of each of `n_bins`
 * delay bins, which tell its size poorly. With many, not dividing by their number allows for more
 * than that. */
static double small_array_allowance(double dimensions, double n_bins)
{
    const double counted = fmax(dimensions, 2); /* with one, any bearing would be useless */
    return fmax(2 / counted * student_variance_factor((uint32_t)(counted * n_bins)), 1);
}

/* The variance of a path's angle due to unresolved multipath in its own delay and Doppler bin, and
 * to errors of the array. The part of a disturbance that mimics a turn cannot be seen, so it is
 * taken to be as strong as the part that can. Neither is white over the antennas, so nothing is
 * divided by their number. */
static double wavefront_variance(const axes *a, const model *m, uint32_t path, uint32_t n_resolved,
                                 double noise, double residual_energy)
{
    const double own = model_energy(m, path, a->observed);
    double disturbance = residual_energy, array_error = 0, resolved_energy = 0;
    uint32_t n_in_bin = 0;
    for (uint32_t q = 0; q < m->n_paths; q++) {
        const double distance = distance_without_angle(a, &m->paths[path], &m->paths[q]);
        const double aside_rad =
            axis_distance_rad(&a->of[ANGLE], m->paths[path].at[ANGLE], m->paths[q].at[ANGLE]);
        const double energy = model_energy(m, q, a->observed);
        /* exp(-d^2) is the main lobe. A wave from the path's own direction does not bend it. */
        const double leak = energy * exp(-distance) * fmin(aside_rad * aside_rad, 1);
        /* An array's error is fitted as weak paths at a strong one's delay and Doppler.
         */
        const bool may_be_array_error =
            energy < ARRAY_ERROR_SHARE * own &&
            distance * 2 * energy <= RESOLVED_Z_SCORE * RESOLVED_Z_SCORE * noise;
        const bool in_bin = distance < RESOLUTION_RAD * RESOLUTION_RAD / 4;
        if (path >= n_resolved || q >= n_resolved) {
            disturbance += leak;
        } else if (may_be_array_error) {
            array_error += leak;
        } else if (in_bin) {
            resolved_energy += leak;
        }
        n_in_bin += in_bin;
    }
    /* Coherent waves are unique only up to half the antennas (Wax and Ziskind, 1989). */
    if (2 * n_in_bin > a->observed->n_alive) {
        disturbance += resolved_energy;
    }
    /* The path takes 3 of the 2 M real dimensions, and 2 of the M that errors of phase have. The
     * weight exp(-d^2) averages multipath over sqrt(2) bins.
     */
    const double antennas = a->observed->n_alive;
    return (disturbance * small_array_allowance(2 * antennas - 3, M_SQRT2) +
            array_error * small_array_allowance(antennas - 2, 1)) /
           (2 * own);
}

/* The energy beyond the noise that the fit leaves at a delay, if it ran out of paths. */
static double unfitted_energy(const axes *a, const fit_remainder *rest, double delay_s)
{
    const axis *x = &a->of[DELAY];
    const double bin = x->active ? fmin(rint((delay_s - x->low) / x->step), x->n_bins - 1) : 0;
    const double floor_lin = rest->noise * a->observed->n_sets * a->observed->n_alive;
    return rest->truncated ? fmax(rest->profile[(size_t)bin] - floor_lin, 0) : 0;
}

void finish_variances(const axes *a, const model *m, uint32_t n_joint, const fit_remainder *rest,
                      position *variances)
{
    /* At worst, the antennas add an interferer up as they do the path. */
    const double array_gain = rest->interfered ? a->observed->n_alive : 1;
    for (uint32_t i = 0; i < m->n_paths; i++) {
        const double noise =
            array_gain * local_noise(a, rest->profile, m->paths[i].at[DELAY], rest->noise);
        const double single = single_path_variance(a, m, i, i < n_joint ? n_joint : 0, noise);
        for (int k = 0; k < N_AXES; k++) {
            variances[i].at[k] = i < n_joint ? fmax(noise * variances[i].at[k], single) : single;
        }
    }
    for (uint32_t i = 0; a->of[ANGLE].active && i < m->n_paths; i++) {
        variances[i].at[ANGLE] +=
            wavefront_variance(a, m, i, rest->truncated ? 0 : n_joint, rest->noise,
                               unfitted_energy(a, rest, m->paths[i].at[DELAY]));
    }
}
