/* A room's response is stationary along frequency: it looks the same at the band's edges as in its
 * middle. A low-pass filter is not. Its group delay rises towards both edges, and its gain falls.
 *
 * With x from -1 to 1 over the band, the correction is exp(j a x^3 + j b x^7 + c x^6), with a, b
 * and c not negative. They minimise the log-determinant of the smoothed covariance, which is the
 * negative log-likelihood of a stationary Gaussian process of unknown spectrum. Unlike the least
 * delay spread, that does not reward flattening true echoes. */
#include "filter.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    POINTS = 28, /* that the band is reduced to: at 20 MHz, two subcarriers each */
    ORDER = 10,  /* of the covariance: enough for the paths that a third of the band resolves */
    N_TERMS = 3,
    LAST_FIT = 1024, /* it is fitted after 1, 2, 4 and so on snapshots */
    MAX_SWEEPS = 40,
};

/* -30 dB, added to the covariance, so that what is weaker does not steer the fit. */
#define FLOOR 1e-3
/* A weak pull towards no correction, for rooms so rich that they hide the filter. */
#define PRIOR 0.05
/* A room can look a little like a filter, so the correction must shrink the determinant by e. Once
 * in use, half as much keeps it. */
#define MIN_GAIN 1.0

/* Radians and nepers at the edge. Each is well past an analogue filter of seventh order. */
static const double largest[N_TERMS] = {3, 3, 1.2};

struct filter_estimate {
    const band *band;
    size_t n_snapshots, per_point;
    bool in_use;
    double terms[N_TERMS];
    double complex covariance[POINTS][POINTS];
    fade_cf *correction;
};

filter_estimate *filter_create(fade_arena *arena, const band *b)
{
    filter_estimate *f = b->width >= POINTS ? fade_arena_alloc(arena, 1, sizeof *f) : NULL;
    if (f) {
        f->band = b;
        f->per_point = (b->width + POINTS / 2) / POINTS;
        f->correction = fade_arena_alloc(arena, b->width, sizeof *f->correction);
    }
    return arena->failed ? NULL : f;
}

void filter_restart(filter_estimate *f)
{
    f->n_snapshots = 0;
    memset(f->covariance, 0, sizeof f->covariance);
}

/* Means over even steps, with holes bridged by a line. */
static void reduce(const filter_estimate *f, const fade_cf *link, double complex points[POINTS])
{
    const band *b = f->band;
    const size_t count = POINTS * f->per_point;
    for (size_t i = 0, k = 0; i < count; i++) {
        const double hz = b->freqs_hz[0] + band_span_hz(b) * (double)i / (double)(count - 1);
        while (k + 2 < b->width && b->freqs_hz[k + 1] < hz) {
            k++;
        }
        const double share = (hz - b->freqs_hz[k]) / (b->freqs_hz[k + 1] - b->freqs_hz[k]);
        points[i / f->per_point] += (1 - share) * link[k] + share * link[k + 1];
    }
}

static void survey(filter_estimate *f, const fade_cf *snapshot)
{
    const band *b = f->band;
    const double energy = fade_energy(snapshot, band_links(b) * b->width);
    for (size_t link = 0; link < band_links(b) && energy > 0; link++) {
        double complex points[POINTS] = {0};
        reduce(f, snapshot + link * b->width, points);
        for (size_t i = 0; i < POINTS; i++) {
            for (size_t j = 0; j <= i; j++) {
                f->covariance[i][j] += points[i] * conj(points[j]) / energy;
            }
        }
    }
}

/* Each term is less its best line or mean, so that it neither delays the channel nor scales it. */
static double complex correction_at(const double terms[N_TERMS], double x)
{
    const double cube = x * x * x;
    return cexp(CMPLX(terms[2] * (cube * cube - 1.0 / 7),
                      terms[0] * (cube - 0.6 * x) + terms[1] * (cube * cube * x - x / 3)));
}

/* By Cholesky's method, from the lower triangle. */
static double log_determinant(double complex m[ORDER][ORDER])
{
    double sum = 0;
    for (size_t j = 0; j < ORDER; j++) {
        const double pivot = creal(m[j][j]);
        sum += log(pivot);
        for (size_t i = j + 1; i < ORDER; i++) {
            for (size_t k = j + 1; k <= i; k++) {
                m[i][k] -= m[i][j] * conj(m[k][j]) / pivot;
            }
        }
    }
    return sum;
}

static double cost(const filter_estimate *f, const double terms[N_TERMS])
{
    const double count = (double)(POINTS * f->per_point);
    double complex gains[POINTS], smoothed[ORDER][ORDER] = {{0}};
    for (size_t i = 0; i < POINTS; i++) {
        gains[i] =
            correction_at(terms, (2 * (double)i + 1 - POINTS) * (double)f->per_point / (count - 1));
    }
    double trace = 0;
    for (size_t first = 0; first + ORDER <= POINTS; first++) {
        for (size_t i = 0; i < ORDER; i++) {
            for (size_t j = 0; j <= i; j++) {
                const double complex value =
                    gains[first + i] * f->covariance[first + i][first + j] * conj(gains[first + j]);
                /* Forwards and backwards. */
                smoothed[i][j] += value;
                smoothed[ORDER - 1 - j][ORDER - 1 - i] += value;
                trace += i == j ? 2 * creal(value) : 0;
            }
        }
    }
    for (size_t i = 0; i < ORDER; i++) {
        for (size_t j = 0; j <= i; j++) {
            smoothed[i][j] = smoothed[i][j] * (ORDER / trace) + (i == j ? FLOOR : 0);
        }
    }
    return log_determinant(smoothed) +
           PRIOR * (terms[0] * terms[0] + terms[1] * terms[1] + terms[2] * terms[2]);
}

/* A pattern search. The two terms of the phase trade against each other, so that is a direction. */
static double minimise(const filter_estimate *f, double terms[N_TERMS])
{
    static const double directions[][N_TERMS] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 0.5}, {1, -1, 0}};
    double best = cost(f, terms), step = 0.4;
    for (size_t sweep = 0; sweep < MAX_SWEEPS && step > 0.01; sweep++) {
        const double before = best;
        for (size_t move = 0; move < 2 * FADE_COUNT(directions); move++) {
            double tried[N_TERMS];
            for (size_t t = 0; t < N_TERMS; t++) {
                const double change = (move % 2 ? -step : step) * directions[move / 2][t];
                tried[t] = fmax(0, fmin(terms[t] + change, largest[t]));
            }
            const double value = cost(f, tried);
            if (value < best) {
                best = value;
                memcpy(terms, tried, sizeof tried);
            }
        }
        step /= best < before ? 1 : 2;
    }
    return best;
}

static void fit(filter_estimate *f)
{
    const band *b = f->band;
    const double gain = cost(f, (const double[N_TERMS]){0}) - minimise(f, f->terms);
    f->in_use = gain > (f->in_use ? MIN_GAIN / 2 : MIN_GAIN);
    for (size_t k = 0; k < b->width; k++) {
        const double x = 2 * (b->freqs_hz[k] - b->freqs_hz[0]) / band_span_hz(b) - 1;
        f->correction[k] = (fade_cf)correction_at(f->terms, x);
    }
}

void remove_filter(filter_estimate *f, fade_cf *snapshot)
{
    const band *b = f->band;
    if (f->n_snapshots < LAST_FIT) {
        survey(f, snapshot);
        f->n_snapshots++;
        if ((f->n_snapshots & (f->n_snapshots - 1)) == 0) {
            fit(f);
        }
    }
    for (size_t link = 0; link < band_links(b) && f->in_use; link++) {
        fade_multiply(snapshot + link * b->width, snapshot + link * b->width, f->correction,
                      b->width);
    }
}
