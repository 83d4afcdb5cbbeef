/* The model is R = S + D, with S of low rank and D diagonal: factor analysis. The rank is the
 * lowest at which the largest remaining eigenvalue is not significant. */
#include "subspace.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum {
    WORK_PER_ROW = 64, /* LAPACK's block size, at most */
    MAX_ROUNDS = 20,   /* of Fisher scoring, which usually converges in three */
};

/* Relative to an antenna's power: above the covariance's rounding, below any real noise. */
static const double ROUNDING = 1e-6;
/* The ratio allowed between the receivers' noise powers: 6 dB where the data cannot measure it, and
 * 20 dB where it can. */
static const double ASSUMED_SPREAD = 4, WIDEST_SPREAD = 100;

void subspace_init(subspace *s, size_t n_rx, fade_arena *arena)
{
    *s = (subspace){.n_rx = n_rx};
    s->used = fade_arena_alloc(arena, n_rx, sizeof *s->used);
    s->noise = fade_arena_alloc(arena, n_rx, sizeof *s->noise);
    s->weight = fade_arena_alloc(arena, n_rx, sizeof *s->weight);
    s->values = fade_arena_alloc(arena, n_rx, sizeof *s->values);
    s->vectors = fade_arena_alloc(arena, n_rx * (n_rx + 1), sizeof *s->vectors);
    s->matrix = fade_arena_alloc(arena, n_rx * n_rx, sizeof *s->matrix);
    s->plain_values = fade_arena_alloc(arena, n_rx, sizeof *s->plain_values);
    s->system = fade_arena_alloc(arena, n_rx * n_rx, sizeof *s->system);
    s->step = fade_arena_alloc(arena, n_rx, sizeof *s->step);
    s->work = fade_arena_alloc(arena, (WORK_PER_ROW + 1) * n_rx, sizeof *s->work);
    s->real_work = fade_arena_alloc(arena, 3 * n_rx, sizeof *s->real_work);
}

void subspace_load(subspace *s, const double complex *matrix, size_t without)
{
    const size_t n = s->n_rx;
    for (size_t i = 0; i < n; i++) {
        s->step[i] = creal(matrix[i + i * n]);
    }
    const double least = ROUNDING * fade_median(s->step, n);
    s->m = 0;
    for (size_t i = 0; i < n; i++) {
        if (i != without && creal(matrix[i + i * n]) > least) {
            s->used[s->m++] = i;
        }
    }
    for (size_t j = 0; j < s->m; j++) {
        for (size_t i = 0; i < s->m; i++) {
            s->matrix[i + j * s->m] = matrix[s->used[i] + s->used[j] * n];
        }
        s->matrix[j + j * s->m] *= 1 + ROUNDING;
    }
}

bool subspace_eigen(subspace *s, double complex *matrix, double *values)
{
    const size_t m = s->m;
    /* LAPACK sorts upwards, so give it the negative. */
    for (size_t i = 0; i < m * m; i++) {
        matrix[i] = -matrix[i];
    }
    const int info = LAPACKE_zheev_work(LAPACK_COL_MAJOR, 'V', 'L', (int)m, matrix, (int)m, values,
                                        s->work, (int)(WORK_PER_ROW * m), s->real_work);
    for (size_t i = 0; i < m; i++) {
        values[i] = -values[i];
    }
    return info == 0;
}

static bool decompose_weighted(subspace *s)
{
    const size_t m = s->m;
    for (size_t i = 0; i < m; i++) {
        s->weight[i] = 1 / sqrt(s->noise[i]);
    }
    for (size_t j = 0; j < m; j++) {
        for (size_t i = 0; i < m; i++) {
            s->vectors[i + j * m] = s->matrix[i + j * m] * (s->weight[i] * s->weight[j]);
        }
    }
    return subspace_eigen(s, s->vectors, s->values);
}

static double mean(const double *values, size_t n)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++) {
        sum += values[i];
    }
    return sum / (double)n;
}

static double power_at(const subspace *s, size_t i)
{
    return creal(s->matrix[i + i * s->m]);
}

bool subspace_decompose(subspace *s)
{
    double level = 0;
    for (size_t i = 0; i < s->m; i++) {
        level += power_at(s, i) / (double)s->m;
    }
    for (size_t i = 0; i < s->m; i++) {
        s->noise[i] = level;
    }
    return decompose_weighted(s);
}

/* An upper bound on the probability that white noise gives the first of `count` eigenvalues so
 * large a share u of their sum. In the Wishart density, the product of its distances to the others
 * is at most that of their mean, which leaves a closed form. That is log-concave, so its tail is at
 * most its height over its logarithmic slope. */
static double largest_eigenvalue_p_value(const double *values, size_t count, double n_snapshots)
{
    const double p = fmin((double)count, n_snapshots), n = fmax((double)count, n_snapshots);
    const double u = fmin(values[0] / (mean(values, count) * (double)count), 1 - 1e-15);
    if (p < 2 || !(u * p > 1)) {
        return 1;
    }
    const double gap = (u * p - 1) / (p - 1), rest = (p - 1) * (n - 1);
    const double slope = (n - p) / u + 2 * p / gap - (rest - 1) / (1 - u);
    const double height = fade_log_gamma(n * p) - fade_log_gamma(n) - fade_log_gamma(p) -
                          fade_log_gamma(rest) + (n - p) * log(u) + 2 * (p - 1) * log(gap) +
                          (rest - 1) * log1p(-u);
    return slope < 0 ? exp(height) / -slope : 1;
}

/* One round of Fisher scoring: s->step becomes the relative change of each noise power that best
 * flattens the eigenvalues from `rank` on. */
static bool score_noise(subspace *s, size_t rank)
{
    const size_t m = s->m;
    for (size_t i = 0; i < m; i++) {
        s->step[i] = 0;
        for (size_t k = rank; k < m; k++) {
            s->step[i] += (s->values[k] - 1) * squared(s->vectors[i + k * m]);
        }
        for (size_t j = 0; j <= i; j++) {
            double complex projector = i == j;
            for (size_t k = 0; k < rank; k++) {
                projector -= s->vectors[i + k * m] * conj(s->vectors[j + k * m]);
            }
            /* The ridge keeps a noise power that the signals hide from moving. */
            s->system[i + j * m] = squared(projector) + (i == j ? 1e-4 : 0);
        }
    }
    return LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', (int)m, 1, s->system, (int)m, s->step,
                              (int)m) == 0;
}

/* Fits each receiver's noise for this rank, starting from equal noise of `level`. */
static bool fit_noise(subspace *s, size_t rank, double level)
{
    const size_t m = s->m;
    for (size_t i = 0; i < m; i++) {
        s->noise[i] = rank ? fmin(level, power_at(s, i)) : power_at(s, i);
    }
    bool ok = decompose_weighted(s);
    /* A fifth of the standard error of a measured power. */
    const double converged = 0.2 / sqrt(s->n_snapshots);
    double moved = INFINITY;
    for (int round = 0; ok && rank && round < MAX_ROUNDS && moved > converged; round++) {
        if (!score_noise(s, rank)) {
            return false;
        }
        const double least =
            fade_median(memcpy(s->system, s->noise, m * sizeof *s->noise), m) / WIDEST_SPREAD;
        moved = 0;
        for (size_t i = 0; i < m; i++) {
            const double wanted = s->noise[i] * fmin(fmax(1 + s->step[i], 0.25), 4);
            const double next = fmin(fmax(wanted, least), power_at(s, i));
            moved = fmax(moved, fabs(next / s->noise[i] - 1));
            s->noise[i] = next;
        }
        const double before = s->values[rank] / mean(s->values + rank, m - rank) - 1;
        ok = decompose_weighted(s);
        const double after = s->values[rank] / mean(s->values + rank, m - rank) - 1;
        /* What stops shrinking is noise, or a signal that no noise can explain. */
        if (round >= 3 && after > 0.95 * before) {
            break;
        }
    }
    return ok;
}

/* Scales the noise so that the eigenvalues beyond the rank stand for a power of 1. */
static void normalise(subspace *s)
{
    /* Each signal's eigenvector absorbs one snapshot's worth of the noise. */
    const double level = mean(s->values + s->rank, s->m - s->rank) * s->n_snapshots /
                         (s->n_snapshots - (double)s->rank);
    for (size_t i = 0; i < s->m; i++) {
        s->noise[i] *= level;
        s->weight[i] = 1 / sqrt(s->noise[i]);
        s->values[i] /= level;
    }
}

bool subspace_count(subspace *s, double n_snapshots, double false_alarm, double range_lin)
{
    const size_t m = s->m;
    const double *plain = memcpy(s->plain_values, s->values, m * sizeof *s->values);
    const double level = s->noise[0];
    s->n_snapshots = n_snapshots;
    for (s->rank = 0; s->rank + 1 < m; s->rank++) {
        const size_t k = s->rank, left = m - k;
        const double n = n_snapshots - (double)k, below = mean(plain + k + 1, left - 1);
        if (plain[k] - below < range_lin * plain[0] ||
            largest_eigenvalue_p_value(plain + k, left, n) > false_alarm) {
            break;
        }
        /* The m noise powers must leave some of the left^2 equations over for a test. A single
         * one is too often met by probability. */
        const bool measurable =
            k == 0 || (left * left > m + 1 && k <= MAX_WAVES && n >= 4 * (double)m);
        if (!measurable && plain[k] < ASSUMED_SPREAD * below) {
            break;
        }
        if (measurable && fit_noise(s, k, level * mean(plain + k, left)) &&
            largest_eigenvalue_p_value(s->values + k, left, n) > false_alarm) {
            normalise(s);
            return true;
        }
    }
    if (!subspace_decompose(s)) {
        return false;
    }
    normalise(s);
    return true;
}

double subspace_noise_power(const subspace *s)
{
    double rounding = 0;
    for (size_t i = 0; i < s->m; i++) {
        rounding += ROUNDING * power_at(s, i) / (double)s->m;
    }
    const double noise = mean(s->noise, s->m) - rounding;
    return noise > rounding ? noise : NAN;
}

size_t subspace_dead_channel(const subspace *s)
{
    size_t weakest = 0;
    double least = INFINITY, total = 0;
    for (size_t i = 0; i < s->m; i++) {
        double heard = 0;
        for (size_t k = 0; k < s->rank; k++) {
            heard += (s->values[k] - 1) * squared(s->vectors[i + k * s->m]) * s->noise[i];
        }
        total += heard;
        if (heard < least) {
            least = heard;
            weakest = i;
        }
    }
    return least * (double)s->m < 0.01 * total ? s->used[weakest] : SIZE_MAX;
}
