#include "spectrum.h"

#include <fadescope/estimate.h>
#include <math.h>
#include <string.h>

/* Caps MUSIC's peaks 40 dB above its floor, so that their heights do not depend on how near a whole
 * degree they fall. */
static const double MUSIC_DEPTH = 1e-4;

void spectrum_init(spectrum *p, spectrum_method method, const manifold *array, subspace *space,
                   fade_arena *arena)
{
    const size_t n = array->n_rx;
    *p = (spectrum){.method = method, .array = array, .space = space};
    p->values = fade_arena_alloc(arena, n, sizeof *p->values);
    p->vectors = fade_arena_alloc(arena, n * (n + 1), sizeof *p->vectors);
    p->responses = fade_arena_alloc(arena, MAX_WAVES * n, sizeof *p->responses);
}

/* Takes out of the weighted covariance the terms that tie one wave to another. */
static void build_decorrelated(spectrum *p, const fitter *fit, const wave_set *waves)
{
    const subspace *s = p->space;
    const size_t m = s->m;
    for (size_t column = 0; column < m; column++) {
        for (size_t row = 0; row < m; row++) {
            p->vectors[row + column * m] =
                s->matrix[row + column * m] * (s->weight[row] * s->weight[column]);
        }
    }
    for (size_t i = 0; i < waves->count; i++) {
        manifold_steer(p->array, s, waves->direction[i], p->responses + i * m, NULL);
    }
    for (size_t i = 0; i < waves->count; i++) {
        for (size_t j = 0; j < waves->count; j++) {
            const double complex cross = fit_cross_power(fit, i, j);
            for (size_t column = 0; column < m && i != j; column++) {
                const double complex factor = cross * conj(p->responses[j * m + column]);
                for (size_t row = column; row < m; row++) {
                    p->vectors[row + column * m] -= factor * p->responses[i * m + row];
                }
            }
        }
    }
}

bool spectrum_prepare(spectrum *p, const fitter *fit, const wave_set *waves, bool decorrelate)
{
    const size_t m = p->space->m;
    p->n_waves = waves->count;
    if (decorrelate && waves->count > 1) {
        build_decorrelated(p, fit, waves);
        return subspace_eigen(p->space, p->vectors, p->values);
    }
    memcpy(p->vectors, p->space->vectors, m * m * sizeof *p->vectors);
    memcpy(p->values, p->space->values, m * sizeof *p->values);
    return true;
}

/* Eigenvalues count as no less than the noise, so Capon needs no more snapshots than antennas, and
 * only those above it need be visited. */
static double height(const spectrum *p, const double complex *response)
{
    const size_t m = p->space->m;
    const double whole = length_squared(response, m);
    double sum = whole;
    if (p->method == METHOD_MUSIC) {
        for (size_t k = 0; k < p->n_waves; k++) {
            sum -= squared(inner(p->vectors + k * m, response, m));
        }
        return 1 / (sum / whole + MUSIC_DEPTH);
    }
    for (size_t k = 0; k < m && p->values[k] > 1; k++) {
        const double value = p->method == METHOD_CAPON ? 1 / p->values[k] : p->values[k];
        sum += (value - 1) * squared(inner(p->vectors + k * m, response, m));
    }
    return p->method == METHOD_CAPON ? 1 / sum : sum / (whole * whole);
}

void spectrum_draw(spectrum *p, double peak_lin, float *bins)
{
    double heights[FADE_ANGLE_BINS], highest = 0;
    for (size_t bin = 0; bin < FADE_ANGLE_BINS; bin++) {
        manifold_weigh(p->space, p->array->compass + bin * p->array->n_rx, p->responses);
        heights[bin] = height(p, p->responses);
        highest = fmax(highest, heights[bin]);
    }
    const double scale = p->method == METHOD_MUSIC ? peak_lin / highest : 1;
    for (size_t bin = 0; bin < FADE_ANGLE_BINS; bin++) {
        bins[bin] = (float)(heights[bin] * scale);
    }
}

static double height_at(spectrum *p, double direction)
{
    manifold_steer(p->array, p->space, direction, p->responses, NULL);
    return height(p, p->responses);
}

double spectrum_climb(spectrum *p, double direction)
{
    double here = height_at(p, direction), step = p->array->step / 8;
    /* Every move gains height and every miss halves the step, so this ends. */
    while (step > 1e-5 * p->array->step) {
        const double left = manifold_wrap(p->array, direction - step);
        const double right = manifold_wrap(p->array, direction + step);
        const double at_left = height_at(p, left), at_right = height_at(p, right);
        if (fmax(at_left, at_right) > here) {
            direction = at_left > at_right ? left : right;
            here = fmax(at_left, at_right);
        } else {
            step /= 2;
        }
    }
    return direction;
}
