/* A mode z with gain q has the mean power p q^2 + v q, for channel power p and noise v. That gives
 * p. The estimate explains |z|^2 (q + 2s) / (q + s)^2 of the pilots' energy and uses up q / (q + s)
 * degrees of freedom, s being v / p. What is left of both gives v, with no need to rebuild the
 * channel at the pilots.
 *
 * That p follows the strongest modes. A channel that crowds a window's ends has more in the weak
 * ones, so the estimate's own power for each degree of freedom is used where it is higher. */
#include "levels.h"

#include "filter.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

#define NOISE_MEMORY 2000.0   /* degrees of freedom: an error of about 2% */
#define POWER_MEMORY 64.0     /* frames: long enough to average over fading */
#define MIN_RESIDUAL_DOF 16.0 /* below this the noise is too uncertain to report */
#define ASSUMED_NOISE 1e-3    /* of the energy, when nothing can measure it */
#define SIGNIFICANT 5.0       /* standard deviations */

/* Steps in the noise's logarithm, if significant too: 0.9 dB starts a search, and 2.2 dB is taken
 * as a new gain. Empirical. */
#define LEAST_RISE 0.2
#define LEAST_JUMP 0.5

typedef struct {
    double mode_power[FADE_MAX_TX], gain_sum[FADE_MAX_TX], gain_square_sum[FADE_MAX_TX];
    double energy, n_values;
    size_t n_tx;
} totals;

typedef struct {
    double explained, fitted_dof, coefficient_power;
} fit;

void map_levels_init(map_levels *levels, const fade_layout *layout, fade_arena *arena)
{
    levels->before = fade_arena_alloc(arena, layout->n_rx, sizeof *levels->before);
    levels->now = fade_arena_alloc(arena, layout->n_rx, sizeof *levels->now);
    levels->ridges = fade_arena_alloc(arena, (size_t)layout->n_tx * layout->n_rx, sizeof(double));
}

void map_levels_reset(map_levels *levels, const fade_layout *layout)
{
    memset(levels->before, 0, layout->n_rx * sizeof *levels->before);
}

void map_levels_commit(map_levels *levels, const fade_layout *layout)
{
    memcpy(levels->before, levels->now, layout->n_rx * sizeof *levels->before);
}

void map_levels_scale_noise(map_levels *to, const map_levels *from, const fade_layout *layout,
                            const double *shares)
{
    to->has_signal = from->has_signal;
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        to->now[rx] = from->now[rx];
        to->now[rx].noise_lin *= shares[rx];
        for (size_t link = rx; link < (size_t)layout->n_tx * layout->n_rx; link += layout->n_rx) {
            to->ridges[link] = from->ridges[link] * shares[rx];
        }
    }
}

FADE_INLINE void fit_loop(const float *modes, const float *gains, size_t n, double ridge, fit *sum)
{
    double explained = 0, fitted_dof = 0, coefficient_power = 0;
#pragma omp simd reduction(+ : explained, fitted_dof, coefficient_power)
    for (size_t m = 0; m < n; m++) {
        const double re = modes[m], im = modes[n + m], inverse = 1 / (gains[m] + ridge);
        const double power = (re * re + im * im) * inverse * inverse;
        explained += power * (gains[m] + 2 * ridge);
        coefficient_power += power;
        fitted_dof += gains[m] * inverse;
    }
    sum->explained += explained;
    sum->fitted_dof += fitted_dof;
    sum->coefficient_power += coefficient_power;
}
FADE_KERNEL(add_fit, fit_loop,
            (const float *modes, const float *gains, size_t n, double ridge, fit *sum),
            (modes, gains, n, ridge, sum))

static totals total(const map_plan *plan, size_t n_tx, size_t rx)
{
    totals t = {.n_tx = n_tx};
    for (const map_solver *s = plan->solvers; s < plan->solvers + plan->n_solvers; s++) {
        const float *modes = s->modes + 2 * rx * s->stride;
        double power = 0;
#pragma omp simd reduction(+ : power)
        for (size_t m = 0; m < 2 * s->stride; m++) {
            power += (double)modes[m] * modes[m];
        }
        t.mode_power[s->tx] += power;
        t.gain_sum[s->tx] += s->gain_sum;
        t.gain_square_sum[s->tx] += s->gain_square_sum;
        t.energy += s->energy[rx];
        t.n_values += s->n_values;
    }
    return t;
}

static void update_power(map_receiver *now, const map_receiver *before, const totals *t,
                         double *ridges)
{
    now->frames = fmin(before->frames + 1, POWER_MEMORY);
    for (size_t tx = 0; tx < t->n_tx; tx++) {
        const double power =
            (t->mode_power[tx] - now->noise_lin * t->gain_sum[tx]) / t->gain_square_sum[tx];
        now->power_lin[tx] = before->power_lin[tx] + (power - before->power_lin[tx]) / now->frames;
        /* A link that has just come up must not be shrunk for its past. */
        const double prior = fmax(now->power_lin[tx], power / 2);
        ridges[tx] = prior > 0 ? now->noise_lin / fmax(prior, now->fitted_lin[tx]) : INFINITY;
    }
}

/* Returns the noise of this frame alone, and its degrees of freedom in *spare. */
static double fit_frame(map_receiver *now, const map_receiver *before, const map_plan *plan,
                        size_t rx, const totals *t, const double *ridges, double *residual_dof)
{
    fit fits[FADE_MAX_TX] = {0};
    for (const map_solver *s = plan->solvers; s < plan->solvers + plan->n_solvers; s++) {
        add_fit(s->modes + 2 * rx * s->stride, s->gains, s->stride,
                map_usable_ridge(s, ridges[s->tx]), &fits[s->tx]);
    }
    double left = t->energy;
    *residual_dof = t->n_values;
    for (size_t tx = 0; tx < t->n_tx; tx++) {
        left -= fits[tx].explained;
        *residual_dof -= fits[tx].fitted_dof;
        const double fitted = fits[tx].coefficient_power / fits[tx].fitted_dof;
        now->fitted_lin[tx] =
            before->fitted_lin[tx] + (fitted - before->fitted_lin[tx]) / now->frames;
    }
    return fmax(left, MAP_ROUNDING * t->energy) / *residual_dof;
}

/* Returns whether the noise has risen significantly. */
static bool measure_receiver(map_receiver *now, map_receiver before, const map_plan *plan,
                             size_t rx, const totals *t, double fallback_lin, double *ridges)
{
    const double mean_energy = t->energy / t->n_values;
    const double assumed = isnan(fallback_lin) ? ASSUMED_NOISE * mean_energy
                                               : fmax(fallback_lin, MAP_ROUNDING * mean_energy);
    *now = before;
    now->noise_lin = before.residual_dof > 0 ? before.noise_lin : fmin(assumed, 0.1 * mean_energy);
    bool rose = false;
    for (int pass = 0; pass < 8; pass++) {
        update_power(now, &before, t, ridges);
        double residual_dof = 0;
        const double noise = fit_frame(now, &before, plan, rx, t, ridges, &residual_dof),
                     last = now->noise_lin;
        /* With under 5% of the values left over, the residual depends mostly on the prior. */
        if (!(residual_dof >= 3 + 0.05 * t->n_values)) {
            now->noise_lin = assumed;
            now->residual_dof = 0;
            break;
        }
        if (before.residual_dof > 0) {
            const double change = log(noise / before.noise_lin);
            const double scatter = SIGNIFICANT * sqrt(1 / residual_dof + 1 / before.residual_dof);
            rose = change > fmax(scatter, LEAST_RISE);
            if (fabs(change) > fmax(scatter, LEAST_JUMP)) {
                before = (map_receiver){0}; /* a new gain, say: the past no longer applies */
            }
        }
        now->residual_dof =
            fmin(before.residual_dof + residual_dof, fmax(NOISE_MEMORY, residual_dof));
        now->noise_lin =
            before.noise_lin + (noise - before.noise_lin) * residual_dof / now->residual_dof;
        if (fabs(now->noise_lin - last) < 0.1 * last) {
            break;
        }
    }
    update_power(now, &before, t, ridges);
    return rose;
}

/* A link's power in standard deviations of what noise alone gives. Averaging does not remove an
 * error in the noise power, so a tenth of the noise inside the windows is taken off. */
static double significance(const map_receiver *now, const totals *t, size_t tx)
{
    const double snr = now->power_lin[tx] / now->noise_lin;
    const double noise_bias = 0.1 * t->gain_sum[tx] / t->gain_square_sum[tx];
    return (snr - noise_bias) * sqrt(t->gain_square_sum[tx] * now->frames);
}

void map_levels_measure(map_levels *levels, const map_plan *plan, const fade_layout *layout,
                        double fallback_noise_lin)
{
    double noise_sum = 0, dof_sum = 0, n_live = 0, least_ridge = INFINITY, score = 0;
    levels->noise_rose = false;
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        map_receiver *now = &levels->now[rx];
        double ridges[FADE_MAX_TX] = {0};
        const totals t = total(plan, layout->n_tx, rx);
        const bool live = t.energy > 0;
        if (live) {
            levels->noise_rose |=
                measure_receiver(now, levels->before[rx], plan, rx, &t, fallback_noise_lin, ridges);
            noise_sum += now->noise_lin;
            dof_sum += now->residual_dof;
            n_live++;
        } else {
            *now = (map_receiver){0};
        }
        for (size_t tx = 0; tx < layout->n_tx; tx++) {
            const double ridge = live ? ridges[tx] : INFINITY;
            levels->ridges[tx * layout->n_rx + rx] = ridge;
            least_ridge = fmin(least_ridge, ridge);
            score += live ? significance(now, &t, tx) : 0;
        }
    }
    levels->noise_lin = n_live > 0 ? noise_sum / n_live : NAN;
    levels->live_share = n_live / layout->n_rx;
    levels->noise_measured = dof_sum >= MIN_RESIDUAL_DOF;
    levels->snr_db = -10 * log10(least_ridge);
    levels->has_signal = score > SIGNIFICANT * sqrt(n_live * layout->n_tx);
}
