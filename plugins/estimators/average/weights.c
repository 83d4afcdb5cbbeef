#include "weights.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* A frame with fewer terms borrows from the frames before it. This many give a power to 5-10%. */
#define POOL_TERMS 512.0

static void pool(tally *kept, tally fresh)
{
    const double share =
        kept->count > 0 ? fmin(fmax(POOL_TERMS - fresh.count, 0) / kept->count, 1) : 0;
    *kept = (tally){.energy = fresh.energy + share * kept->energy,
                    .scale = fresh.scale + share * kept->scale,
                    .noise_gain = fresh.noise_gain + share * kept->noise_gain,
                    .count = fresh.count + share * kept->count};
}

static double scaled_energy(averager *a, const fade_cf *const *rows, const stencil *s,
                            const fade_cf *roots, size_t n)
{
    rows_combine(a->scratch[0], rows, s->weights, s->n_terms, n);
    rows_scale(a->scratch[0], a->scratch[0], roots, n);
    return fade_energy(a->scratch[0], n);
}

static void add_along_freq(averager *a, const lane *l, difference d, tally *sum)
{
    const stencil *s = &stencils[d];
    const size_t margin = row_margin(a);
    for (size_t row = l->first_row; row < l->first_row + l->n_slots; row++) {
        for (size_t rx = 0; rx < a->layout->n_rx; rx++) {
            const fade_cf *rows[FADE_COUNT(s->weights)];
            for (size_t term = 0; term < s->n_terms; term++) {
                rows[term] = lane_row(a, l, row, rx) + margin + s->first + term;
            }
            sum->energy += scaled_energy(a, rows, s, l->roots[d] + margin, l->width - 2 * margin);
            sum->scale += l->scales[d];
            sum->noise_gain += l->counts[d] * l->noise_gains[row];
            sum->count += l->counts[d];
        }
    }
}

static bool rows_exist(const lane *l, size_t first, size_t n)
{
    for (size_t row = first; row < first + n; row++) {
        if (row >= l->n_rows || !l->exists[row]) {
            return false;
        }
    }
    return true;
}

/* Takes each difference around its slot or, with no later slot at hand, ending on it. */
static void add_along_time(averager *a, const lane *l, difference d, tally *sum)
{
    const stencil *s = &stencils[d];
    for (size_t row = l->first_row; row < l->first_row + l->n_slots; row++) {
        size_t first = row - (size_t)-s->first;
        first = rows_exist(l, first, s->n_terms) ? first : row + 1 - s->n_terms;
        for (size_t rx = 0; rx < a->layout->n_rx && rows_exist(l, first, s->n_terms); rx++) {
            const fade_cf *rows[FADE_COUNT(s->weights)];
            for (size_t term = 0; term < s->n_terms; term++) {
                rows[term] = lane_row(a, l, first + term, rx);
            }
            sum->energy += scaled_energy(a, rows, s, l->roots[VALUE], l->width) / s->noise_gain;
            sum->scale += l->scales[VALUE] / s->noise_gain;
            sum->noise_gain += l->counts[VALUE] * l->noise_gains[row];
            sum->count += l->counts[VALUE];
        }
    }
}

static const tally *in_freq(averager *a, lane *l, difference d)
{
    tally fresh = {0};
    add_along_freq(a, l, d, &fresh);
    pool(&l->in_freq[d], fresh);
    return &l->in_freq[d];
}

static const tally *in_time(averager *a, lane *l, difference d)
{
    tally fresh = {0};
    add_along_time(a, l, d, &fresh);
    pool(&l->in_time[d], fresh);
    return &l->in_time[d];
}

/* Three standard deviations of two powers' ratio. Neighbouring differences share their noise, so
 * the variance of a mean of n is up to about 3 / n. */
static double doubt(double count, double other_count)
{
    return 3 * sqrt(3 / count + 3 / other_count);
}

/* The channel can only add to either measure. Always taking the lower would read low, so where
 * they agree both count. */
double measure_noise(averager *a, double fallback_lin)
{
    tally along_freq = {0}, along_time = {0};
    for (const lane *l = a->lanes; l < a->lanes + a->n_lanes; l++) {
        add_along_freq(a, l, SIXTH, &along_freq);
        add_along_time(a, l, SECOND, &along_time);
    }
    pool(&a->noise_in_freq, along_freq);
    pool(&a->noise_in_time, along_time);
    const tally *f = &a->noise_in_freq, *t = &a->noise_in_time;
    const double by_freq = f->count > 0 ? f->energy / f->count : NAN;
    if (t->count == 0) {
        return fmin(by_freq, fallback_lin);
    }
    const double by_time = t->energy / t->count, lower = fmin(by_freq, by_time);
    const bool agree = f->count > 0 && fabs(by_freq - by_time) < doubt(f->count, t->count) * lower;
    return agree ? (f->energy + t->energy) / (f->count + t->count) : lower;
}

double assumed_noise(averager *a, double measured_lin)
{
    tally all = {0};
    for (lane *l = a->lanes; l < a->lanes + a->n_lanes; l++) {
        tally fresh = {0};
        add_along_freq(a, l, VALUE, &fresh);
        pool(&l->power, fresh);
        all.energy += l->power.energy;
        all.scale += l->power.scale;
        all.count += l->power.count;
    }
    /* Each transmit antenna adds a link's power to a received element. */
    return isnan(a->snr_lin) ? measured_lin
                             : all.energy / (all.scale * a->snr_lin / a->layout->n_tx + all.count);
}

/* The power of the channel's own difference. NaN with no terms. */
static double channel_part(const tally *t, double noise_lin)
{
    return t->count > 0 ? fmax(t->energy - noise_lin * t->noise_gain, 0) / t->scale : NAN;
}

/* The noise of one of the values that the difference was taken of. */
static double value_noise(const tally *t, difference d, double noise_lin)
{
    return t->count > 0 ? noise_lin * t->noise_gain / (t->scale * stencils[d].noise_gain) : NAN;
}

/* Kept above 0, since the curvature is divided by it. */
static double signal_power(const lane *l, double noise_lin)
{
    return fmax(channel_part(&l->power, noise_lin),
                value_noise(&l->power, VALUE, noise_lin) / 1000);
}

/* What the second difference shows for certain. It catches channels that bend more than their
 * slope suggests: a weak far echo, uneven slots, a phase that jumps. */
static double least_curvature(const tally *second, double noise_lin)
{
    return second->count > 0
               ? channel_part(second, noise_lin * (1 + doubt(second->count, second->count)))
               : 0;
}

/* These minimise the error of a three-tap and of a two-tap average, given the powers of the
 * channel's second and first differences. With anything unknown they average nothing. */
static side_weights best_weights(double noise, double curvature, double slope)
{
    const double both = 2 * noise / (curvature + 2 * noise), single = noise / (slope + noise);
    return (side_weights){both > 0 ? (float)both : 0, single > 0 ? (float)single : 0};
}

side_weights adapt_in_time(averager *a, lane *l, double noise_lin)
{
    const tally *first = in_time(a, l, FIRST);
    const double signal = signal_power(l, noise_lin), noise = value_noise(first, FIRST, noise_lin);
    /* With a Jakes spectrum and p = (2 pi doppler period)^2, the first, central and second
     * differences have p / 2, 2 p and 3 p^2 / 8 of the channel's power. */
    if (!isnan(a->doppler_hz)) {
        const double p =
            pow(2 * FADE_PI * a->doppler_hz * a->layout->frame_period_s / l->n_slots, 2);
        return best_weights(noise, 0.375 * signal * p * p, signal * p / 2);
    }
    const double p = channel_part(in_time(a, l, CENTRAL), noise_lin) / (2 * signal);
    const double least = least_curvature(in_time(a, l, SECOND), noise_lin);
    return best_weights(noise, fmax(0.375 * signal * p * p, least), channel_part(first, noise_lin));
}

side_weights adapt_in_freq(averager *a, lane *l, double noise_lin)
{
    const tally *first = in_freq(a, l, FIRST);
    const double signal = signal_power(l, noise_lin), noise = value_noise(first, FIRST, noise_lin);
    /* With p = (2 pi spacing spread)^2, the first and second differences have p and about 3 p^2 of
     * the channel's power. */
    const bool given = !isnan(a->delay_spread_s);
    const double p = given ? pow(2 * FADE_PI * l->spacing_hz * a->delay_spread_s, 2)
                           : channel_part(first, noise_lin) / signal;
    const double least = given ? 0 : least_curvature(in_freq(a, l, SECOND), noise_lin);
    return best_weights(noise, fmax(3 * signal * p * p, least), signal * p);
}

void forget_measurements(averager *a)
{
    a->noise_in_freq = a->noise_in_time = (tally){0};
    for (lane *l = a->lanes; l < a->lanes + a->n_lanes; l++) {
        l->power = (tally){0};
        memset(l->in_time, 0, sizeof l->in_time);
        memset(l->in_freq, 0, sizeof l->in_freq);
    }
}
