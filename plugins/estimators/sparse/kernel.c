/* The Doppler spectrum's centre and width are measured; its shape is not. A flat band suits
 * scattering, and predicts best. Where the snapshots refute it, the likeliest of a few shapes with
 * heavier tails is taken, which covers a line of sight among scatterers, phase noise and jumps. */
#include "kernel.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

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

typedef struct {
    double cosine[N], sine[N];
} phasors;

typedef struct {
    const kernel_input *in;
    double power, centre_hz, spread_hz;
    double decay_hz;   /* of the Lorentzian that loses as much over the lag measured */
    double times_s[N]; /* of the snapshots, and then zeros */
    phasors rotations; /* of the centre frequency, at the snapshots */
} design;

/* A skipped frame changes the times, and so every filter. To keep that cheap, all the work is on
 * whole rows of N, which are vectors. */
typedef struct {
    shape shape;
    double edge_hz;  /* of the flat band */
    phasors at_edge; /* of that at the snapshots, so that a pair needs no sine of its own */
    _Alignas(64) double whitener[N * N],
        transposed[N * N];    /* the inverse of the covariance's Cholesky factor */
    double mahalanobis, cost; /* z^H C^-1 z, and the negative log likelihood */
} candidate;

/* exp(2 pi j rate time), to double precision: the series of half the angle, squared. */
FADE_INLINE void turn_loop(double rate_hz, const double times_s[restrict N], phasors *restrict out)
{
    enum { TERMS = 11 };
    /* Adding and subtracting this rounds to a whole number, on any instruction set. */
    const double rounder = 0x1.8p52;
#pragma omp simd
    for (size_t i = 0; i < N; i++) {
        const double turns = rate_hz * times_s[i];
        const double half = FADE_PI * (turns - ((turns + rounder) - rounder));
        double cosine = 1, sine = 1;
#pragma GCC unroll 11
        for (int32_t k = 2 * TERMS; k > 0; k -= 2) {
            cosine = 1 - cosine * (half * half) * (1.0 / (k * (k - 1)));
            sine = 1 - sine * (half * half) * (1.0 / (k * (k + 1)));
        }
        sine *= half;
        out->cosine[i] = cosine * cosine - sine * sine;
        out->sine[i] = 2 * sine * cosine;
    }
}
FADE_KERNEL(turn, turn_loop, (double rate_hz, const double *times_s, phasors *out),
            (rate_hz, times_s, out))

FADE_INLINE fade_cf phasor_at(const phasors *p, size_t i)
{
    return CMPLXF((float)p->cosine[i], (float)p->sine[i]);
}

static void correlate_rough(const design *d, shape s, double time_s, double row[N])
{
    /* The roughest still joins neighbouring snapshots, so that it interpolates between them. */
    const size_t n = d->in->n_snapshots;
    const double span_s = d->times_s[n - 1] - d->times_s[0];
    const double fastest_hz = span_s > 0 ? 0.3 * (double)(n - 1) / span_s : 0;
    for (size_t i = 0; i < N; i++) {
        const double steps = fmin(s.width * d->decay_hz, fastest_hz) * fabs(time_s - d->times_s[i]);
        /* Stretched into nearly a random walk, which holds the last value instead of fading from
         * it. */
        row[i] = i < n ? WALK * exp(-steps / WALK) : 0;
    }
}

/* Between each snapshot and the nth of some times, which has the phasor `at_edge`. */
FADE_INLINE void correlate(const design *d, const candidate *c, double time_s,
                           const phasors *at_edge, size_t nth, double row[restrict N])
{
    if (c->shape.rough) {
        correlate_rough(d, c->shape, time_s, row);
        return;
    }
#pragma omp simd
    for (size_t i = 0; i < N; i++) {
        const double angle = 2 * FADE_PI * c->edge_hz * (time_s - d->times_s[i]);
        const double sine =
            at_edge->sine[nth] * c->at_edge.cosine[i] - at_edge->cosine[nth] * c->at_edge.sine[i];
        const double narrow = fabs(angle) < 1e-3 ? 1 - angle * angle / 6 : sine / angle;
        /* sin 3x / 3x = (1 - 4/3 sin^2 x) sin x / x. */
        row[i] = narrow * (1 - c->shape.tail * 4 / 3 * sine * sine);
    }
}

FADE_INLINE void add_row(double sum[restrict N], double by, const double row[restrict N])
{
#pragma omp simd
    for (size_t i = 0; i < N; i++) {
        sum[i] += by * row[i];
    }
}

/* The sum of the rows, each times its weight. */
FADE_INLINE void combine(double sum[restrict N], const double *restrict rows,
                         const double weights[restrict N])
{
#pragma omp simd
    for (size_t j = 0; j < N; j++) {
        double total = 0;
#pragma GCC unroll 16
        for (size_t i = 0; i < N; i++) {
            total += weights[i] * rows[i * N + j];
        }
        sum[j] = total;
    }
}

/* Eliminates the covariance, and does the same to a unit matrix. Returns the determinant, or 0 if
 * it is not positive definite. */
FADE_INLINE double whiten(double covariance[N][N], size_t n, candidate *c)
{
    double determinant = 1;
    memset(c->whitener, 0, sizeof c->whitener);
    memset(c->transposed, 0, sizeof c->transposed);
    for (size_t k = 0; k < n; k++) {
        c->whitener[k * N + k] = 1;
    }
    for (size_t k = 0; k < n; k++) {
        const double pivot = covariance[k][k], inverse = 1 / pivot, scale = sqrt(inverse);
        if (!(pivot > 0)) {
            return 0;
        }
        determinant *= pivot;
        for (size_t i = k + 1; i < n; i++) {
            const double by = -covariance[k][i] * inverse;
            add_row(covariance[i], by, covariance[k]);
            add_row(c->whitener + i * N, by, c->whitener + k * N);
        }
        for (size_t j = 0; j <= k; j++) {
            c->transposed[j * N + k] = c->whitener[k * N + j] *= scale;
        }
    }
    return determinant;
}

FADE_INLINE void try_shape_loop(const design *d, shape s, candidate *c)
{
    const kernel_input *in = d->in;
    const size_t n = in->n_snapshots;
    _Alignas(64) double covariance[N][N];
    c->shape = s;
    /* A flat band of this RMS width reaches 22% past a Jakes spectrum's edge. */
    c->edge_hz = s.rough ? 0 : sqrt(3) * s.width * d->spread_hz;
    turn(c->edge_hz, d->times_s, &c->at_edge);
    for (size_t i = 0; i < n; i++) {
        correlate(d, c, d->times_s[i], &c->at_edge, i, covariance[i]);
        covariance[i][i] = (s.rough ? WALK : 1) + fmax(in->noise[i] / d->power, 1e-10);
    }
    const double determinant = whiten(covariance, n, c);
    double energy = 0;
    for (size_t rx = 0; rx < in->n_rx; rx++) {
        double parts[2][N] = {{0}}, innovations[2][N];
        for (size_t i = 0; i < n; i++) {
            const fade_cf still =
                in->values[rx * in->rx_stride + i] * conjf(phasor_at(&d->rotations, i));
            parts[0][i] = crealf(still);
            parts[1][i] = cimagf(still);
        }
        combine(innovations[0], c->transposed, parts[0]);
        combine(innovations[1], c->transposed, parts[1]);
#pragma omp simd reduction(+ : energy)
        for (size_t i = 0; i < N; i++) {
            energy += innovations[0][i] * innovations[0][i] + innovations[1][i] * innovations[1][i];
        }
    }
    c->mahalanobis = determinant > 0 ? energy / d->power : INFINITY;
    c->cost = determinant > 0 ? c->mahalanobis + (double)in->n_rx * log(determinant) : INFINITY;
}
FADE_KERNEL(try_shape, try_shape_loop, (const design *d, shape s, candidate *c), (d, s, c))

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

FADE_INLINE void weigh_symbols_loop(const design *d, const candidate *c, fade_cf *restrict weights)
{
    for (size_t first = 0; first < d->in->n_symbols; first += N) {
        const size_t count = d->in->n_symbols - first < N ? d->in->n_symbols - first : N;
        double times_s[N] = {0}, cross[N][N], shares[N][N];
        phasors at_edge, rotations;
        memcpy(times_s, d->in->symbol_times_s + first, count * sizeof *times_s);
        turn(c->edge_hz, times_s, &at_edge);
        turn(d->centre_hz, times_s, &rotations);
        for (size_t s = 0; s < count; s++) {
            correlate(d, c, times_s[s], &at_edge, s, cross[s]);
        }
        for (size_t s = 0; s < count; s++) {
            combine(shares[s], c->transposed, cross[s]);
        }
        for (size_t s = 0; s < count; s++, weights += N) {
            const double cosine = rotations.cosine[s], sine = rotations.sine[s];
            const phasors *back = &d->rotations;
            double sum[N];
            combine(sum, c->whitener, shares[s]);
#pragma omp simd
            for (size_t i = 0; i < N; i++) {
                ((float *)weights)[2 * i] =
                    (float)(sum[i] * (cosine * back->cosine[i] + sine * back->sine[i]));
                ((float *)weights)[2 * i + 1] =
                    (float)(sum[i] * (sine * back->cosine[i] - cosine * back->sine[i]));
            }
        }
    }
}
FADE_KERNEL(weigh_symbols, weigh_symbols_loop,
            (const design *d, const candidate *c, fade_cf *weights), (d, c, weights))

void kernel_wiener(const kernel_input *in, double power, const doppler_moments *m, fade_cf *weights)
{
    design d = {.in = in, .power = power, .centre_hz = m->centre_hz};
    /* Too narrow a filter costs far more than too wide a one, and a few draws of a fading gain
     * show only part of its spectrum. */
    d.spread_hz =
        sqrt(fmax(m->variance_hz2, 0) * (1 + 2 / fmax(m->n_draws, 1)) + m->standard_error_hz2);
    d.decay_hz = fmax(2 * FADE_PI * FADE_PI * d.spread_hz * d.spread_hz * m->lag_s, 1e-12);
    memcpy(d.times_s, in->snapshot_times_s, in->n_snapshots * sizeof *d.times_s);
    turn(d.centre_hz, d.times_s, &d.rotations);
    candidate best;
    choose_shape(&d, m->n_updates > 0, &best);
    if (!isfinite(best.cost)) {
        kernel_linear(in, weights);
        return;
    }
    weigh_symbols(&d, &best, weights);
    memset(weights + in->n_symbols * N, 0, sizeof *weights * KERNEL_CHECKS * N);
    for (size_t check = 0; check < KERNEL_CHECKS && check < in->n_snapshots; check++) {
        const double *row = best.whitener + (in->n_snapshots - 1 - check) * N;
        for (size_t j = 0; j < in->n_snapshots; j++) {
            weights[(in->n_symbols + check) * N + j] =
                (float)(row[j] / sqrt(power)) * conjf(phasor_at(&d.rotations, j));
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
