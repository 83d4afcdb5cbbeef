/* The Doppler spectrum's centre and width are measured; its shape is not. A flat band suits
 * scattering, and predicts best. Where the snapshots refute it, the likeliest of a few shapes with
 * heavier tails is taken, which covers a line of sight among scatterers, phase noise and jumps. */
#include "kernel.h"

#include <fadescope/dsp.h>

#include <lapacke.h>
#include <math.h>
#include <string.h>

enum { N = WINDOW_SNAPSHOTS, WALK = 16 };

typedef struct {
    double width; /* as a multiple of the width measured */
    double tail;  /* the share of the power in a band three times as wide */
    bool rough;   /* a Lorentzian in place of the flat band */
} shape;

static const shape shapes[] = {{1, 1e-5, false},   {1.5, 1e-5, false}, {2.5, 1e-4, false},
                               {1, 0.03, false},   {1, 0, true},       {30, 0, true},
                               {INFINITY, 0, true}};

/* A time, with its angles at the edges of the two bands, so that a pair needs no sine of its own.
 */
typedef struct {
    double time_s;
    double angle[2], sine[2], cosine[2];
} instant;

typedef struct {
    const kernel_input *in;
    double power, centre_hz, spread_hz;
    double decay_hz;      /* of the Lorentzian that loses as much over the lag measured */
    fade_cf rotations[N]; /* of the centre frequency, at the snapshots */
} design;

typedef struct {
    shape shape;
    instant snapshots[N];
    double whitener[N * N];   /* row-major inverse of the covariance's Cholesky factor */
    double mahalanobis, cost; /* z^H C^-1 z, and the negative log likelihood */
} candidate;

static instant instant_at(const design *d, shape s, double time_s)
{
    if (s.rough) {
        return (instant){.time_s = time_s};
    }
    /* A flat band of this RMS width reaches 22% past a Jakes spectrum's edge. */
    const double angle = 2 * FADE_PI * sqrt(3) * s.width * d->spread_hz * time_s;
    const double sine = sin(angle), cosine = cos(angle);
    return (instant){.time_s = time_s,
                     .angle = {angle, 3 * angle},
                     .sine = {sine, sine * (3 - 4 * sine * sine)},
                     .cosine = {cosine, cosine * (4 * cosine * cosine - 3)}};
}

static double band(const instant *a, const instant *b, size_t which)
{
    const double angle = a->angle[which] - b->angle[which];
    const double sine = a->sine[which] * b->cosine[which] - a->cosine[which] * b->sine[which];
    return fabs(angle) < 1e-3 ? 1 - angle * angle / 6 : sine / angle;
}

static double correlation(const design *d, shape s, const instant *a, const instant *b)
{
    if (!s.rough) {
        return (1 - s.tail) * band(a, b, 0) + s.tail * band(a, b, 1);
    }
    /* The roughest still joins neighbouring snapshots, so that it interpolates between them. */
    const double span_s =
        d->in->snapshot_times_s[d->in->n_snapshots - 1] - d->in->snapshot_times_s[0];
    const double fastest_hz = span_s > 0 ? 0.3 * (double)(d->in->n_snapshots - 1) / span_s : 0;
    const double steps = fmin(s.width * d->decay_hz, fastest_hz) * fabs(a->time_s - b->time_s);
    /* Stretched into nearly a random walk, which holds the last value instead of fading from it. */
    return WALK * exp(-steps / WALK);
}

static void try_shape(const design *d, shape s, candidate *c)
{
    const kernel_input *in = d->in;
    const size_t n = in->n_snapshots;
    double *w = c->whitener, log_det = 0;
    c->shape = s;
    c->mahalanobis = c->cost = INFINITY;
    memset(w, 0, sizeof c->whitener);
    for (size_t i = 0; i < n; i++) {
        c->snapshots[i] = instant_at(d, s, in->snapshot_times_s[i]);
        for (size_t j = 0; j < i; j++) {
            w[i * N + j] = correlation(d, s, &c->snapshots[i], &c->snapshots[j]);
        }
        w[i * N + i] = (s.rough ? WALK : 1) + fmax(in->noise[i] / d->power, 1e-10);
    }
    if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)n, w, N) != 0) {
        return;
    }
    LAPACKE_dtrtri_work(LAPACK_COL_MAJOR, 'U', 'N', (int)n, w, N);
    c->mahalanobis = 0;
    for (size_t rx = 0; rx < in->n_rx; rx++) {
        double complex still[N];
        for (size_t i = 0; i < n; i++) {
            still[i] = in->values[rx * in->rx_stride + i] * conjf(d->rotations[i]);
            double complex innovation = 0;
            for (size_t j = 0; j <= i; j++) {
                innovation += w[i * N + j] * still[j];
            }
            c->mahalanobis += creal(innovation * conj(innovation)) / d->power;
        }
    }
    for (size_t i = 0; i < n; i++) {
        log_det -= 2 * log(w[i * N + i]);
    }
    c->cost = c->mahalanobis + (double)in->n_rx * log_det;
}

static void choose_shape(const design *d, bool measured, candidate *best)
{
    const double expected = (double)(d->in->n_snapshots * d->in->n_rx);
    try_shape(d, shapes[measured ? 0 : FADE_COUNT(shapes) - 1], best);
    if (best->mahalanobis <= expected + 2 * sqrt(expected) && measured) {
        return;
    }
    for (size_t i = measured; i < FADE_COUNT(shapes); i++) {
        candidate other;
        try_shape(d, shapes[i], &other);
        if (other.cost < best->cost) {
            *best = other;
        }
    }
}

static void weigh_symbol(const design *d, const candidate *c, double time_s, fade_cf *weights)
{
    const size_t n = d->in->n_snapshots;
    const instant symbol = instant_at(d, c->shape, time_s);
    const fade_cf rotation = fade_turn(d->centre_hz * time_s);
    double cross[N], sum[N] = {0};
    for (size_t i = 0; i < n; i++) {
        const double *row = c->whitener + i * N;
        double share = 0;
        cross[i] = correlation(d, c->shape, &symbol, &c->snapshots[i]);
        for (size_t j = 0; j <= i; j++) {
            share += row[j] * cross[j];
        }
        for (size_t j = 0; j < N; j++) {
            sum[j] += share * row[j];
        }
    }
    for (size_t i = 0; i < n; i++) {
        weights[i] = (float)sum[i] * rotation * conjf(d->rotations[i]);
    }
}

void kernel_wiener(const kernel_input *in, double power, const doppler_moments *m, fade_cf *weights)
{
    design d = {.in = in, .power = power, .centre_hz = m->centre_hz};
    /* Too narrow a filter costs far more than too wide a one, and a few draws of a fading gain
     * show only part of its spectrum. */
    d.spread_hz =
        sqrt(fmax(m->variance_hz2, 0) * (1 + 2 / fmax(m->n_draws, 1)) + m->standard_error_hz2);
    d.decay_hz = fmax(2 * FADE_PI * FADE_PI * d.spread_hz * d.spread_hz * m->lag_s, 1e-12);
    for (size_t i = 0; i < in->n_snapshots; i++) {
        d.rotations[i] = fade_turn(d.centre_hz * in->snapshot_times_s[i]);
    }
    candidate best;
    choose_shape(&d, m->n_updates > 0, &best);
    if (!isfinite(best.cost)) {
        kernel_linear(in, weights);
        return;
    }
    memset(weights, 0, (in->n_symbols + KERNEL_CHECKS) * N * sizeof *weights);
    for (size_t i = 0; i < in->n_symbols; i++) {
        weigh_symbol(&d, &best, in->symbol_times_s[i], weights + i * N);
    }
    for (size_t check = 0; check < KERNEL_CHECKS && check < in->n_snapshots; check++) {
        const double *row = best.whitener + (in->n_snapshots - 1 - check) * N;
        for (size_t j = 0; j < in->n_snapshots; j++) {
            weights[(in->n_symbols + check) * N + j] =
                (float)(row[j] / sqrt(power)) * conjf(d.rotations[j]);
        }
    }
}

void kernel_linear(const kernel_input *in, fade_cf *weights)
{
    const double *times_s = in->snapshot_times_s;
    memset(weights, 0, (in->n_symbols + KERNEL_CHECKS) * N * sizeof *weights);
    for (size_t i = 0, before = 0; i < in->n_symbols; i++) {
        const double time_s = in->symbol_times_s[i];
        while (before + 1 < in->n_snapshots && times_s[before + 1] <= time_s) {
            before++;
        }
        weights[i * N + before] = 1;
        if (before + 1 < in->n_snapshots && time_s > times_s[before]) {
            const double share =
                (time_s - times_s[before]) / (times_s[before + 1] - times_s[before]);
            weights[i * N + before] = (float)(1 - share);
            weights[i * N + before + 1] = (float)share;
        }
    }
}
