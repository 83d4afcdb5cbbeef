/* At lag t the correlation's phase is 2 pi centre t, and its magnitude falls as
 * 1 - 2 pi^2 variance t^2. Short lags are unambiguous and long ones precise, so the lag doubles
 * for as long as the gain stays coherent, each step unwrapping the next. */
#include "doppler.h"

#include "autocorrelation.h"

#include <fadescope/dsp.h>

#include <math.h>

#define LOSS_PER_VARIANCE (2 * FADE_PI * FADE_PI)
/* One more doubling from here would reach the correlation's first zero. */
#define LEAST_COHERENCE 0.8
/* Noise or Rayleigh fading makes a step's energy this many times the median once in 10^9. */
#define JUMP_RATIO 30.0

/* The median of fewer steps is too unsure to judge by. */
enum { LEAST_STEPS = 8 };
/* Updates come every 16 or 32 frames, so the memory spans many fades at 20 Hz and above. */
enum { MEMORY_UPDATES = 12, HASTY_UPDATES = 3, MAX_LAG_SNAPSHOTS = 256 };

/* Neighbouring snapshots of a staggered lattice differ in lag by up to a third; a skip doubles it.
 */
#define LAG_TOLERANCE 1.5
/* The loss of correlation is the mean of |a - b|^2 / 2. Over n pairs that share their snapshots,
 * noise scatters that by sqrt(1.5 / n) of its power. */
#define PAIR_SCATTER 1.2
/* The lag should double. More than this means that the pairs straddle skipped frames. */
#define LEAP 3.0
/* J0's highest sidelobe: a lower coherence could belong to any spread. */
#define SIDELOBE_COHERENCE 0.4
/* A spread is reported from this z-score. Below that it is 0 if the standard error is under 1% of
 * the correlation. */
#define SPREAD_Z_SCORE 4.0
#define CLEAR_LOSS 0.01

typedef struct {
    double coherence, standard_error; /* magnitude over power, and its standard error */
    double centre_hz, power;
    double lag_s; /* RMS over the pairs */
    double first_lag_s;
} correlation;

/* Pairs that straddle skipped frames are much further apart than the rest, and are left out. */
static double longest_lag_s(const trace *traces, size_t n_traces, size_t lag, double *scratch)
{
    size_t n = 0;
    for (const trace *t = traces; t < traces + n_traces; t++) {
        for (size_t i = t->first + lag; i < t->end; i++) {
            scratch[n++] = t->times_s[i] - t->times_s[i - lag];
        }
    }
    if (n == 0) {
        return 0;
    }
    const double median_s = fade_median(scratch, n);
    size_t n_short = 0;
    for (size_t i = 0; i < n; i++) {
        scratch[n_short] = scratch[i];
        n_short += scratch[i] <= median_s;
    }
    return LAG_TOLERANCE * fade_median(scratch, n_short);
}

static bool correlate(const trace *traces, size_t n_traces, size_t n_rx, size_t lag, double limit_s,
                      double centre_hz, correlation *out)
{
    double complex cross = 0, rotation = 1;
    double rotated_s = 0, energy = 0, noise = 0, pairs = 0, sum_s = 0, sum_s2 = 0;
    for (const trace *t = traces; t < traces + n_traces; t++) {
        for (size_t i = t->first + lag; i < t->end; i++) {
            const double lag_s = t->times_s[i] - t->times_s[i - lag];
            if (lag_s <= 0 || lag_s > limit_s) {
                continue;
            }
            const double variance = ((double)t->noise[i] + t->noise[i - lag]) / 2;
            const double weight = 1 / variance;
            double complex product = 0;
            for (size_t rx = 0; rx < n_rx; rx++) {
                const double complex now = t->values[rx * t->n_snapshots + i];
                const double complex then = t->values[rx * t->n_snapshots + i - lag];
                product += now * conj(then);
                energy += weight * creal(now * conj(now) + then * conj(then)) / 2;
            }
            /* In double, since a spread is the little that this sum falls short of the energy. */
            if (fabs(lag_s - rotated_s) > 1e-9 * lag_s) {
                const double angle = -2 * FADE_PI * centre_hz * lag_s;
                rotation = CMPLX(cos(angle), sin(angle));
                rotated_s = lag_s;
            }
            cross += weight * product * rotation;
            noise += (double)n_rx;
            pairs += weight;
            sum_s += weight * lag_s;
            sum_s2 += weight * lag_s * lag_s;
        }
    }
    const double signal = energy - noise;
    if (!(signal > 2 * sqrt(noise))) {
        return false;
    }
    /* The noise level is itself only known to a few percent. */
    *out = (correlation){.coherence = cabs(cross) / signal,
                         .standard_error =
                             (PAIR_SCATTER * sqrt(noise) + NOISE_POWER_ERROR * noise) / signal,
                         .centre_hz = centre_hz + carg(cross) * pairs / (2 * FADE_PI * sum_s),
                         .power = signal / (pairs * (double)n_rx),
                         .lag_s = sqrt(sum_s2 / pairs)};
    return true;
}

static double variance_hz2(const correlation *c)
{
    return spectral_variance(1 - c->coherence, c->lag_s * c->lag_s);
}

static bool measure(const trace *traces, size_t n_traces, size_t n_rx, double *scratch,
                    correlation *best)
{
    if (n_traces == 0) {
        return false;
    }
    const size_t least = traces->least_lag;
    /* Twice, since unequal lags blur a correlation until its centre has been taken out. */
    const double first_s = longest_lag_s(traces, n_traces, least, scratch);
    if (!correlate(traces, n_traces, n_rx, least, first_s, 0, best) ||
        !correlate(traces, n_traces, n_rx, least, first_s, best->centre_hz, best)) {
        return false;
    }
    best->first_lag_s = best->lag_s;
    for (size_t lag = 2 * least; lag <= MAX_LAG_SNAPSHOTS; lag *= 2) {
        correlation next = {0};
        const double limit_s = longest_lag_s(traces, n_traces, lag, scratch);
        if (best->coherence + 2 * best->standard_error < LEAST_COHERENCE ||
            !correlate(traces, n_traces, n_rx, lag, limit_s, best->centre_hz, &next)) {
            break;
        }
        /* Across skipped frames the lag leaps, and a fading gain can match itself by chance. */
        const double leap = next.lag_s / best->lag_s;
        if (leap > LEAP && ((1 - best->coherence) * leap * leap > AUTOCORRELATION_MAX_LOSS ||
                            next.coherence < SIDELOBE_COHERENCE)) {
            break;
        }
        next.first_lag_s = best->first_lag_s;
        *best = next;
    }
    return true;
}

static double step_energy(const trace *t, size_t n_rx, size_t at)
{
    double energy = 0;
    for (size_t rx = 0; rx < n_rx; rx++) {
        energy += fade_power(t->values[rx * t->n_snapshots + at] -
                             t->values[rx * t->n_snapshots + at - 1]);
    }
    return energy;
}

/* The longest segment without a jump. A step across skipped frames is none. */
static trace between_jumps(trace t, size_t n_rx, double *scratch)
{
    const size_t n = t.n_snapshots;
    if (n < LEAST_STEPS) {
        return t;
    }
    for (size_t i = 1; i < n; i++) {
        scratch[i - 1] = t.times_s[i] - t.times_s[i - 1];
    }
    const double usual_s = fade_median(scratch, n - 1);
    for (size_t i = 1; i < n; i++) {
        scratch[i - 1] = step_energy(&t, n_rx, i);
    }
    const double limit = JUMP_RATIO * fade_median(scratch, n - 1);
    t.end = 0;
    for (size_t i = 1, first = 0; i <= n; i++) {
        const double gaps = i < n ? fmax((t.times_s[i] - t.times_s[i - 1]) / usual_s, 1) : 0;
        if (i == n || step_energy(&t, n_rx, i) > limit * gaps * gaps) {
            if (i - first >= t.end - t.first) {
                t.first = first;
                t.end = i;
            }
            first = i;
        }
    }
    return t;
}

void doppler_update(doppler_moments *m, const trace *traces, size_t n_traces, size_t n_rx,
                    doppler_mode mode, double *scratch)
{
    trace steady[FADE_MAX_TX];
    for (size_t i = 0; mode == DOPPLER_STEADY && i < n_traces; i++) {
        steady[i] = between_jumps(traces[i], n_rx, scratch);
    }
    traces = mode == DOPPLER_STEADY ? steady : traces;
    correlation c = {0};
    if (!measure(traces, n_traces, n_rx, scratch, &c)) {
        return;
    }
    /* What shorter lags gave, while the past was still filling, is far less sure. */
    const double standard_error_hz2 = c.standard_error / (LOSS_PER_VARIANCE * c.lag_s * c.lag_s);
    if (m->n_updates < 4 && standard_error_hz2 < m->standard_error_hz2 / 2 &&
        m->standard_error_hz2 > m->variance_hz2 / 10) {
        m->n_updates = 0;
    }
    m->n_updates = fmin(m->n_updates + 1, mode == DOPPLER_HASTY ? HASTY_UPDATES : MEMORY_UPDATES);
    m->n_draws = m->n_updates * (double)(n_traces * n_rx);
    const double fresh = c.power / m->n_updates;
    m->power = m->power * (1 - 1 / m->n_updates) + fresh;
    const double share = fresh / m->power, shift_hz = c.centre_hz - m->centre_hz;
    m->centre_hz += share * shift_hz;
    m->variance_hz2 =
        (1 - share) * (m->variance_hz2 + share * shift_hz * shift_hz) + share * variance_hz2(&c);
    m->standard_error_hz2 += share * (standard_error_hz2 - m->standard_error_hz2);
    m->lag_s = c.lag_s;
    m->first_lag_s = c.first_lag_s;
}

/* What the variance takes from the correlation at the lag measured. */
static double loss(const doppler_moments *m, double spread_hz2)
{
    return LOSS_PER_VARIANCE * spread_hz2 * m->lag_s * m->lag_s;
}

double doppler_centre_hz(const doppler_moments *m)
{
    /* Past this, neighbouring snapshots are unrelated, and any spectrum would fit them. */
    const bool sampled = LOSS_PER_VARIANCE * m->variance_hz2 * m->first_lag_s * m->first_lag_s <
                         AUTOCORRELATION_MAX_LOSS;
    return m->n_updates > 0 && sampled ? m->centre_hz : NAN;
}

double doppler_spread_hz(const doppler_moments *m)
{
    if (isnan(doppler_centre_hz(m))) {
        return NAN;
    }
    /* Averaging shrinks the scatter, but not the share that the noise level's own error has. */
    const double standard_error_hz2 = m->standard_error_hz2 / fmin(sqrt(m->n_updates), 2);
    /* Below this the loss is rounding. */
    if (m->variance_hz2 > SPREAD_Z_SCORE * standard_error_hz2 && loss(m, m->variance_hz2) > 1e-6) {
        return sqrt(m->variance_hz2);
    }
    return loss(m, standard_error_hz2) < CLEAR_LOSS ? 0 : NAN;
}
