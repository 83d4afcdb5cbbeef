/* Least squares over the paths' delays, by alternating projection (Ziskind and Wax, 1988): add the
 * path that explains most, then move each in turn while all gains are refitted. */
#include "first_path.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { MOST_PATHS = 6, MOST_CYCLES = 24 };
/* The fit stands when this share of the power is left, which is about the weakest path counted. */
#define EXPLAINED 0.01
/* A path that leaves more than this share of what was left before it is fitting noise or a tail. */
#define LEAST_GAIN 0.7
/* Closer pairs, in bins, imitate one path's slope with large gains of opposite sign. */
#define CLOSEST 0.4
#define GRID_BINS 0.5
/* What the coarse steps in delay leave of a perfect fit. */
#define ROUNDING 3e-4

typedef struct {
    const pilot_row *rows;
    size_t n_rows, count;
    fade_cf *steering; /* [path][pilot] */
    size_t stride;
    double delays[MOST_PATHS], powers[MOST_PATHS], energy;
} fit;

typedef double complex matrix[MOST_PATHS][MOST_PATHS];

/* Leaves the Cholesky factor of the steering vectors' Gram matrix. */
static void factor(fit *f, const pilot_row *row, matrix lower)
{
    for (size_t p = 0; p < f->count; p++) {
        fade_cf *a = f->steering + p * f->stride;
        /* The pilots are evenly spaced but for a hole, so most steps share one rotation. */
        double step = 0;
        fade_cf rotation = 1;
        a[0] = fade_turn(-row->places[0] * f->delays[p]);
        for (size_t i = 1; i < row->count; i++) {
            if (fabs(row->places[i] - row->places[i - 1] - step) > 1e-9) {
                step = row->places[i] - row->places[i - 1];
                rotation = fade_turn(-step * f->delays[p]);
            }
            a[i] = a[i - 1] * rotation;
        }
        for (size_t q = 0; q <= p; q++) {
            double complex sum = fade_dot(f->steering + q * f->stride, a, row->count);
            for (size_t k = 0; k < q; k++) {
                sum -= lower[p][k] * conj(lower[q][k]);
            }
            lower[p][q] =
                q < p ? sum / lower[q][q] : sqrt(fmax(creal(sum), 1e-4 * (double)row->count));
        }
    }
}

/* The share of the energy that the paths leave. It sets their powers too. */
static double residual(fit *f)
{
    matrix lower;
    double explained = 0;
    memset(f->powers, 0, sizeof f->powers);
    for (const pilot_row *row = f->rows; row < f->rows + f->n_rows; row++) {
        if (row == f->rows || row->places != row[-1].places) {
            factor(f, row, lower);
        }
        double complex x[MOST_PATHS];
        for (size_t p = 0; p < f->count; p++) {
            x[p] = fade_dot(row->values, f->steering + p * f->stride, row->count);
            for (size_t k = 0; k < p; k++) {
                x[p] -= lower[p][k] * x[k];
            }
            x[p] /= lower[p][p];
            explained += creal(x[p] * conj(x[p]));
        }
        for (size_t p = f->count; p-- > 0;) {
            for (size_t k = p + 1; k < f->count; k++) {
                x[p] -= conj(lower[k][p]) * x[k];
            }
            x[p] /= lower[p][p];
            f->powers[p] += creal(x[p] * conj(x[p])) * (double)row->count / f->energy;
        }
    }
    return 1 - explained / f->energy;
}

/* Tries the path at `delay`, and leaves it there if that is better than *best. */
static bool try_delay(fit *f, size_t path, double delay, double *best)
{
    const double before = f->delays[path];
    for (size_t p = 0; p < f->count; p++) {
        if (p != path && fabs(f->delays[p] - delay) < CLOSEST) {
            return false;
        }
    }
    f->delays[path] = delay;
    const double left = residual(f);
    const bool better = left < *best;
    f->delays[path] = better ? delay : before;
    *best = fmin(*best, left);
    return better;
}

static double add_path(fit *f, double low, double high)
{
    double best = INFINITY, step = GRID_BINS / 2;
    f->delays[f->count++] = low;
    for (int32_t i = 0; low + i * GRID_BINS <= high; i++) {
        try_delay(f, f->count - 1, low + i * GRID_BINS, &best);
    }
    for (int32_t cycle = 0; cycle < MOST_CYCLES && step > 0.005; cycle++) {
        bool moved = false;
        for (size_t p = 0; p < f->count; p++) {
            moved = try_delay(f, p, f->delays[p] - step, &best) ||
                    try_delay(f, p, f->delays[p] + step, &best) || moved;
        }
        step /= moved ? 1 : 3;
    }
    return best;
}

double find_first_path(const pilot_row *rows, size_t n_rows, double low, double high,
                       fade_cf *scratch)
{
    fit f = {.rows = rows, .n_rows = n_rows, .steering = scratch};
    size_t fewest = SIZE_MAX;
    for (const pilot_row *row = rows; row < rows + n_rows; row++) {
        f.energy += fade_energy(row->values, row->count);
        f.stride = row->count > f.stride ? row->count : f.stride;
        fewest = row->count < fewest ? row->count : fewest;
    }
    /* With more paths than a third of its pilots, a row would fit anything. */
    double left = 1;
    while (f.energy > 0 && f.count < MOST_PATHS && 3 * (f.count + 1) <= fewest && left > ROUNDING) {
        const fit before = f;
        const double now = add_path(&f, low, high);
        if (f.count > 1 && now > LEAST_GAIN * left) {
            f = before;
            break;
        }
        left = now;
    }
    residual(&f);
    double first = NAN;
    for (size_t p = 0; left <= EXPLAINED && p < f.count; p++) {
        first = f.powers[p] > EXPLAINED ? fmin(first, f.delays[p]) : first;
    }
    return first;
}
