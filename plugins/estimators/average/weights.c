#include "weights.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* A frame with fewer terms borrows from the frames before it. This many give a power to 5-10%. */
#define POOL_TERMS 512.0

static void pool(difference_sum *kept, difference_sum fresh)
{
    const double share =
        kept->count > 0 ? fmin(fmax(POOL_TERMS - fresh.count, 0) / kept->count, 1) : 0;
    *kept = (difference_sum){.energy = fresh.energy + share * kept->energy,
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

static void add_along_freq(averager *a, const comb *c, difference d, difference_sum *sum)
{
    const stencil *s = &stencils[d];
    const size_t margin = row_margin(a);
    for (size_t row = c->first_row; row < c->first_row + c->n_slots; row++) {
        for (size_t rx = 0; rx < a->layout->n_rx; rx++) {
            const fade_cf *rows[FADE_COUNT(s->weights)];
            for (size_t term = 0; term < s->n_terms; term++) {
                rows[term] = comb_row(a, c, row, rx) + margin + s->first + term;
            }
            sum->energy += scaled_energy(a, rows, s, c->roots[d] + margin, c->width - 2 * margin);
            sum->scale += c->scales[d];
            sum->noise_gain += c->counts[d] * c->noise_gains[row];
            sum->count += c->counts[d];
        }
    }
}

static bool rows_exist(const comb *c, size_t first, size_t n)
{
    for (size_t row = first; row < first + n; row++) {
        if (row >= c->n_rows || !c->exists[row]) {
            return false;
        }
    }
    return true;
}

/* Takes each difference around its slot or, with no later slot at hand, ending on it. */
static void add_along_time(averager *a, const comb *c, difference d, difference_sum *sum)
{
    const stencil *s = &stencils[d];
    for (size_t row = c->first_row; row < c->first_row + c->n_slots; row++) {
        size_t first = row - (size_t)-s->first;
        first = rows_exist(c, first, s->n_terms) ? first : row + 1 - s->n_terms;
        for (size_t rx = 0; rx < a->layout->n_rx && rows_exist(c, first, s->n_terms); rx++) {
            const fade_cf *rows[FADE_COUNT(s->weights)];
            for (size_t term = 0; term < s->n_terms; term++) {
                rows[term] = comb_row(a, c, first + term, rx);
            }
            sum->energy += scaled_energy(a, rows, s, c->roots[VALUE], c->width) / s->noise_gain;
            sum->scale += c->scales[VALUE] / s->noise_gain;
            sum->noise_gain += c->counts[VALUE] * c->noise_gains[row];
            sum->count += c->counts[VALUE];
        }
    }
}

static const difference_sum *in_freq(averager *a, comb *c, difference d)
{
    difference_sum fresh = {0};
    add_along_freq(a, c, d, &fresh);
    pool(&c->in_freq[d], fresh);
    return &c->in_freq[d];
}

static const difference_sum *in_time(averager *a, comb *c, difference d)
{
    difference_sum fresh = {0};
    add_along_time(a, c, d, &fresh);
    pool(&c->in_time[d], fresh);
    return &c->in_time[d];
}

/* Three standard deviations of two powers' ratio. Neighbouring differences share their noise, so
 * the variance of a mean of n is up to about 3 / n. */
static double ratio_tolerance(double count, double other_count)
{
    return 3 * sqrt(3 / count + 3 / other_count);
}

/* The channel can only add to either measure. Always taking the lower would read low, so where
 * they agree both count. */
double measure_noise(averager *a, double fallback_lin)
{
    difference_sum along_freq = {0}, along_time = {0};
    for (const comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        add_along_freq(a, c, SIXTH, &along_freq);
        add_along_time(a, c, SECOND, &along_time);
    }
    pool(&a->noise_in_freq, along_freq);
    pool(&a->noise_in_time, along_time);
    const difference_sum *f = &a->noise_in_freq, *t = &a->noise_in_time;
    const double by_freq = f->count > 0 ? f->energy / f->count : NAN;
    if (t->count == 0) {
        return fmin(by_freq, fallback_lin);
    }
    const double by_time = t->energy / t->count, lower = fmin(by_freq, by_time);
    const bool agree =
        f->count > 0 && fabs(by_freq - by_time) < ratio_tolerance(f->count, t->count) * lower;
    return agree ? (f->energy + t->energy) / (f->count + t->count) : lower;
}

double assumed_noise(averager *a, double measured_lin)
{
    difference_sum all = {0};
    for (comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        difference_sum fresh = {0};
        add_along_freq(a, c, VALUE, &fresh);
        pool(&c->power, fresh);
        all.energy += c->power.energy;
        all.scale += c->power.scale;
        all.count += c->power.count;
    }
    /* Each transmit antenna adds a link's power to a received element. */
    return isnan(a->snr_lin) ? measured_lin
                             : all.energy / (all.scale * a->snr_lin / a->layout->n_tx + all.count);
}

/* The power of the channel's own difference. NaN with no terms. */
static double channel_part(const difference_sum *t, double noise_lin)
{
    return t->count > 0 ? fmax(t->energy - noise_lin * t->noise_gain, 0) / t->scale : NAN;
}

/* The noise of one of the values that the difference was taken of. */
static double value_noise(const difference_sum *t, difference d, double noise_lin)
{
    return t->count > 0 ? noise_lin * t->noise_gain / (t->scale * stencils[d].noise_gain) : NAN;
}

/* Kept above 0, since the curvature is divided by it. */
static double signal_power(const comb *c, double noise_lin)
{
    return fmax(channel_part(&c->power, noise_lin),
                value_noise(&c->power, VALUE, noise_lin) / 1000);
}

/* What the second difference shows for certain. It catches channels that bend more than their
 * slope suggests: a weak far echo, uneven slots, a phase that jumps. */
static double least_curvature(const difference_sum *second, double noise_lin)
{
    return second->count > 0
               ? channel_part(second,
                              noise_lin * (1 + ratio_tolerance(second->count, second->count)))
               : 0;
}

/* These minimise the error of a three-tap and of a two-tap average, given the powers of the
 * channel's second and first differences. With anything unknown they average nothing. */
static side_weights best_weights(double noise, double curvature, double slope)
{
    const double both = 2 * noise / (curvature + 2 * noise), single = noise / (slope + noise);
    return (side_weights){both > 0 ? (float)both : 0, single > 0 ? (float)single : 0};
}

side_weights adapt_in_time(averager *a, comb *c, double noise_lin)
{
    const difference_sum *first = in_time(a, c, FIRST);
    const double signal = signal_power(c, noise_lin), noise = value_noise(first, FIRST, noise_lin);
    /* With a Jakes spectrum and p = (2 pi doppler period)^2, the first, central and second
     * differences have p / 2, 2 p and 3 p^2 / 8 of the channel's power. */
    if (!isnan(a->doppler_hz)) {
        const double p =
            pow(2 * FADE_PI * a->doppler_hz * a->layout->frame_period_s / c->n_slots, 2);
        return best_weights(noise, 0.375 * signal * p * p, signal * p / 2);
    }
    const double p = channel_part(in_time(a, c, CENTRAL), noise_lin) / (2 * signal);
    const double least = least_curvature(in_time(a, c, SECOND), noise_lin);
    return best_weights(noise, fmax(0.375 * signal * p * p, least), channel_part(first, noise_lin));
}

side_weights adapt_in_freq(averager *a, comb *c, double noise_lin)
{
    const difference_sum *first = in_freq(a, c, FIRST);
    const double signal = signal_power(c, noise_lin), noise = value_noise(first, FIRST, noise_lin);
    /* With p = (2 pi spacing spread)^2, the first and second differences have p and about 3 p^2 of
     * the channel's power. */
    const bool given = !isnan(a->delay_spread_s);
    const double p = given ? pow(2 * FADE_PI * c->spacing_hz * a->delay_spread_s, 2)
                           : channel_part(first, noise_lin) / signal;
    const double least = given ? 0 : least_curvature(in_freq(a, c, SECOND), noise_lin);
    return best_weights(noise, fmax(3 * signal * p * p, least), signal * p);
}

void forget_measurements(averager *a)
{
    a->noise_in_freq = a->noise_in_time = (difference_sum){0};
    for (comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        c->power = (difference_sum){0};
        memset(c->in_time, 0, sizeof c->in_time);
        memset(c->in_freq, 0, sizeof c->in_freq);
    }
}
