#include "block_fit.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>
#include <string.h>

enum {
    WIDTH = FADE_NR_SUBCARRIERS,
    STEP_TRIALS = 32,
    DELAYS = 27,    /* in half cells of the PSS: one and a half prefixes either way */
    NEIGHBOURS = 4, /* on each side; they hold 87% of the leakage */
};

/* Chance gives this at one of the delays about once in a million blocks. */
#define DISAGREEMENT_Z_SCORE 5.4
/* The PSS may always differ by this share of the channel's power, as it does under fast fading.
 * Among all the pilots that makes a path 33 dB down. */
#define HARMLESS 0.02

static void smooth(const fade_cf *row, uint32_t filter, fade_cf *out)
{
    fade_cf padded[WIDTH + 2 * WIDE_FILTER] = {0};
    memcpy(padded + WIDE_FILTER, row, WIDTH * sizeof *row);
    memset(out, 0, WIDTH * sizeof *out);
    for (int32_t m = 1 - (int32_t)filter; m < (int32_t)filter; m++) {
        const float weight = 1 - fabsf((float)m) / (float)filter;
        for (size_t k = 0; k < WIDTH; k++) {
            out[k] += weight * padded[k + (size_t)(WIDE_FILTER + m)];
        }
    }
}

/* Least-squares channel values, turned by `turn`. */
static void divide(const block_fit *fit, size_t rx, size_t symbol, fade_cf turn, fade_cf *row)
{
    const fade_cf *received = fit->received + rx * FADE_NR_ELEMENTS + symbol * WIDTH;
    const fade_cf *pilots = fit->pilots + symbol * WIDTH;
    for (size_t k = 0; k < WIDTH; k++) {
        row[k] = received[k] * conjf(pilots[k]) * turn;
    }
}

static fade_cf undo_step(const block_fit *fit, size_t symbol)
{
    return fade_turn(-fit->step_turns * (double)symbol);
}

/* products[d] sums the products of symbols that lie d apart. */
static void find_step(block_fit *fit, const double complex *products)
{
    double best = -INFINITY, step = 0;
    for (size_t trial = 0; trial < STEP_TRIALS; trial++) {
        double match = 0;
        for (size_t d = 1; d < FADE_NR_SYMBOLS; d++) {
            match += creal(products[d] * fade_turn(-(double)(d * trial) / STEP_TRIALS));
        }
        step = match > best ? (double)trial / STEP_TRIALS : step;
        best = fmax(best, match);
    }
    for (size_t pass = 0; pass < 2; pass++) {
        double slope = 0, bend = 0;
        for (size_t d = 1; d < FADE_NR_SYMBOLS; d++) {
            const double complex turned = products[d] * fade_turn(-(double)d * step);
            slope += (double)d * cimag(turned);
            bend += (double)(d * d) * creal(turned);
        }
        step += bend > fabs(slope) ? slope / bend / (2 * FADE_PI) : 0;
    }
    fit->step_turns = step - rint(step);
    fit->energy = creal(products[0]) + 2 * best;
}

void block_fit_run(block_fit *fit)
{
    fade_cf rows[FADE_NR_SYMBOLS][WIDTH], smoothed[WIDTH], sum[WIDTH] = {0}, weights[WIDTH];
    double complex products[FADE_NR_SYMBOLS] = {0};
    for (size_t rx = 0; rx < fit->n_rx; rx++) {
        for (size_t late = fit->first_symbol; late < fit->end_symbol; late++) {
            divide(fit, rx, late, 1, rows[late]);
            smooth(rows[late], fit->filter, smoothed);
            for (size_t early = fit->first_symbol; early <= late; early++) {
                products[late - early] += fade_dot(smoothed, rows[early], WIDTH);
            }
        }
    }
    find_step(fit, products);
    for (size_t i = (size_t)fit->first_symbol * WIDTH; i < (size_t)fit->end_symbol * WIDTH; i++) {
        sum[i % WIDTH] += fade_power(fit->pilots[i]);
    }
    smooth(sum, fit->filter, weights);
    for (size_t rx = 0; rx < fit->n_rx; rx++) {
        memset(sum, 0, sizeof sum);
        for (size_t symbol = fit->first_symbol; symbol < fit->end_symbol; symbol++) {
            divide(fit, rx, symbol, undo_step(fit, symbol), rows[0]);
            for (size_t k = 0; k < WIDTH; k++) {
                sum[k] += rows[0][k];
            }
        }
        smooth(sum, fit->filter, smoothed);
        for (size_t k = 0; k < WIDTH; k++) {
            fit->channel[rx * WIDTH + k] = smoothed[k] / fmaxf(crealf(weights[k]), 0.1F);
        }
    }
}

/* An error of e subcarriers adds -e / m of each subcarrier to the one m above it, to first order.
 */
frequency_error block_fit_frequency(const block_fit *fit, double backoff)
{
    fade_cf taps[2 * NEIGHBOURS + 1], model[WIDTH + 2 * NEIGHBOURS] = {0};
    for (int32_t m = -NEIGHBOURS; m <= NEIGHBOURS; m++) {
        taps[NEIGHBOURS - m] = m ? -fade_turn(m * backoff) / (float)m : 0;
    }
    double along = 0, leakage_energy = 0, residual_energy = 0, count = 0;
    for (size_t rx = 0; rx < fit->n_rx; rx++) {
        for (size_t symbol = fit->first_symbol; symbol < fit->end_symbol; symbol++) {
            const fade_cf *received = fit->received + rx * FADE_NR_ELEMENTS + symbol * WIDTH;
            const fade_cf *pilots = fit->pilots + symbol * WIDTH;
            const fade_cf turn = conjf(undo_step(fit, symbol));
            fade_cf leakage[WIDTH] = {0}, residual[WIDTH];
            for (size_t k = 0; k < WIDTH; k++) {
                model[NEIGHBOURS + k] = fit->channel[rx * WIDTH + k] * pilots[k] * turn;
            }
            for (size_t i = 0; i < FADE_COUNT(taps); i++) {
                for (size_t k = 0; k < WIDTH; k++) {
                    leakage[k] += taps[i] * model[k + i];
                }
            }
            for (size_t k = 0; k < WIDTH; k++) {
                const bool known = pilots[k] != 0;
                residual[k] = known ? received[k] - model[NEIGHBOURS + k] : 0;
                leakage[k] = known ? leakage[k] : 0;
                count += known;
            }
            along += crealf(fade_dot(residual, leakage, WIDTH));
            leakage_energy += fade_energy(leakage, WIDTH);
            residual_energy += fade_energy(residual, WIDTH);
        }
    }
    if (!(leakage_energy > 0) || !isfinite(along)) {
        return (frequency_error){0, INFINITY};
    }
    return (frequency_error){fmax(-0.5, fmin(along / leakage_energy, 0.5)),
                             sqrt(residual_energy / count / (2 * leakage_energy))};
}

/* Another cell's SSS and PBCH are like noise, but its PSS is like a channel. So it shows as a peak
 * in the delay profile of the difference between the PSS and the other symbols. */
static bool primary_agrees(const block_fit *fit, float gain)
{
    double profile[2 * DELAYS + 1] = {0}, difference_energy = 0, channel_energy = 0, peak = 0;
    for (size_t rx = 0; rx < fit->n_rx; rx++) {
        const fade_cf *channel = fit->channel + rx * WIDTH + FADE_NR_SYNC_FIRST;
        fade_cf row[WIDTH], ramp[FADE_NR_SYNC_LENGTH], *difference = row + FADE_NR_SYNC_FIRST;
        divide(fit, rx, 0, gain, row);
        for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
            difference[n] -= channel[n];
        }
        difference_energy += fade_energy(difference, FADE_NR_SYNC_LENGTH);
        channel_energy += fade_energy(channel, FADE_NR_SYNC_LENGTH);
        for (size_t i = 0; i < FADE_COUNT(profile); i++) {
            fade_ramp(ramp, FADE_NR_SYNC_LENGTH, 0,
                      ((double)i - DELAYS) / (2 * FADE_NR_SYNC_LENGTH));
            profile[i] += fade_power(fade_dot(difference, ramp, FADE_NR_SYNC_LENGTH));
            peak = fmax(peak, profile[i]);
        }
    }
    return peak <= fade_gamma_quantile(fit->n_rx, DISAGREEMENT_Z_SCORE) * difference_energy +
                       HARMLESS * FADE_NR_SYNC_LENGTH * channel_energy;
}

float block_fit_primary_gain(const block_fit *fit)
{
    const float boosted = (float)M_SQRT1_2;
    return primary_agrees(fit, 1) ? 1 : primary_agrees(fit, boosted) ? boosted : 0;
}
