#include "block_fit.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    WIDTH = FADE_NR_SUBCARRIERS,
    STEP_TRIALS = 32,
    NEIGHBOURS = 4, /* on each side; they hold 87% of the leakage */
};

/* The PSS disagrees if it leaves this many times the residual of the other symbols. Both have
 * about ten degrees of freedom, so chance gives it once in a million blocks. */
#define DISAGREEMENT 10.0
/* It may always differ by this share of the channel's power, which is below any profile's floor. */
#define HARMLESS 0.003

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

/* The energy of a - gain b on the sync signals' subcarriers. */
static double distance(const fade_cf *a, const fade_cf *b, float gain)
{
    double sum = 0;
    for (size_t k = FADE_NR_SYNC_FIRST; k < FADE_NR_SYNC_FIRST + FADE_NR_SYNC_LENGTH; k++) {
        sum += fade_power(a[k] - gain * b[k]);
    }
    return sum;
}

/* Another cell's SSS and PBCH are like noise, which the filter removes. Its PSS is like a channel.
 */
float block_fit_primary_gain(const block_fit *fit)
{
    const float boosted = (float)M_SQRT1_2;
    double level = 0, plain_error = 0, boosted_error = 0, usual_error = 0;
    for (size_t rx = 0; rx < fit->n_rx; rx++) {
        fade_cf row[WIDTH], rows[FADE_NR_SYMBOLS][WIDTH];
        for (size_t symbol = 0; symbol < FADE_NR_SYMBOLS; symbol++) {
            divide(fit, rx, symbol, undo_step(fit, symbol), row);
            for (size_t k = 0; k < WIDTH; k++) {
                row[k] = fit->pilots[k] != 0 ? row[k] : 0;
            }
            smooth(row, WIDE_FILTER, rows[symbol]);
        }
        level += fade_energy(rows[2], WIDTH);
        plain_error += distance(rows[2], rows[0], 1);
        boosted_error += distance(rows[2], rows[0], boosted);
        usual_error += (distance(rows[1], rows[3], 1) + distance(rows[1], rows[2], 1) +
                        distance(rows[2], rows[3], 1)) /
                       3;
    }
    if (fmin(plain_error, boosted_error) > DISAGREEMENT * usual_error + HARMLESS * level) {
        return 0;
    }
    /* Scaling also shrinks the PSS's noise, which alone would favour it by a quarter. */
    return boosted_error + usual_error / 4 < plain_error ? boosted : 1;
}
