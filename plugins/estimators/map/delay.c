#include "delay.h"

#include "kernels.h"

#include <math.h>
#include <string.h>

/* Around the window, where the response to what it just misses lies. */
#define MISFIT_RES_BINS 2.0

/* From a subcarrier to its point in the spectrum. */
static ptrdiff_t point_offset(const map_delay *d)
{
    return (ptrdiff_t)d->n_even - d->geometry->first_subcarrier;
}

static void weigh_set(map_delay *d, const fade_pilot_set *set, size_t index, double taper_sum)
{
    double weighted = 0, squared = 0;
    for (size_t p = 0; p < set->count; p++) {
        const double taper = d->spectrum.taper[set->subcarriers[p] + point_offset(d)];
        weighted += taper * set->weights[p];
        squared += taper * taper * set->weights[p];
    }
    const double density = taper_sum / weighted;
    d->density[set->tx][index] = (float)density;
    const size_t size = map_group_size(d->geometry, d->seen->n_sets[set->tx]);
    d->noise_gain[set->tx][index / size] += density * density * squared / (double)(size * size);
}

static bool make_spectrum(map_delay *d, fade_arena *arena)
{
    const map_geometry *geometry = d->geometry;
    const double *freqs_hz = d->layout->freqs_hz;
    const uint32_t n = geometry->n_subcarriers, first = geometry->first_subcarrier,
                   last = first + n - 1;
    const bool resolves = geometry->band_hz > 0;
    d->n_even =
        1 + (resolves ? (size_t)((freqs_hz[last] - freqs_hz[first]) / geometry->even_step_hz + 1e-6)
                      : 0);
    d->even = fade_arena_alloc(arena, d->n_even, sizeof *d->even);
    double *points_hz = fade_arena_alloc(arena, d->n_even + n, sizeof *points_hz);
    if (arena->failed) {
        return false;
    }
    for (uint32_t i = 0, below = first; i < d->n_even; i++) {
        points_hz[i] = freqs_hz[first] + i * geometry->even_step_hz;
        while (below < last && freqs_hz[below + 1] < points_hz[i] + 1e-6 * geometry->even_step_hz) {
            below++;
        }
        const bool between =
            below < last && points_hz[i] - freqs_hz[below] > 1e-6 * geometry->even_step_hz;
        d->even[i] = (map_even_point){points_hz[i], below, below + between, 1, 0};
    }
    memcpy(points_hz + d->n_even, freqs_hz + first, n * sizeof *points_hz);
    const fade_interval tones = {-geometry->delays_s.high, -geometry->delays_s.low};
    return map_spectrum_init(&d->spectrum, points_hz, d->n_even + n, geometry->band_hz,
                             resolves ? tones : (fade_interval){0, 0}, arena);
}

bool map_delay_init(map_delay *d, const fade_layout *layout, const map_observation *seen,
                    const map_geometry *geometry, fade_arena *arena)
{
    *d = (map_delay){.layout = layout, .seen = seen, .geometry = geometry};
    if (!make_spectrum(d, arena)) {
        return false;
    }
    d->despread = fade_arena_alloc(arena, layout->n_subcarriers, sizeof *d->despread);
    d->estimated = fade_arena_alloc(arena, d->n_even, sizeof *d->estimated);
    d->missed = fade_arena_alloc(arena, geometry->n_subcarriers, sizeof *d->missed);
    d->transformed = fade_arena_alloc(arena, d->spectrum.n_bins, sizeof *d->transformed);
    d->missed_bins =
        fade_arena_alloc(arena, geometry->most_groups * d->spectrum.n_bins, sizeof(fade_cf));
    double taper_sum = 0;
    for (size_t i = 0; i < d->n_even; i++) {
        taper_sum += d->spectrum.taper[i];
    }
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        d->n_groups[tx] = map_group_count(geometry, seen->n_sets[tx]);
        d->density[tx] = fade_arena_alloc(arena, seen->n_sets[tx], sizeof(float));
        d->noise_gain[tx] = fade_arena_alloc(arena, seen->n_sets[tx], sizeof(double));
        for (size_t i = 0; !arena->failed && i < seen->n_sets[tx]; i++) {
            weigh_set(d, &seen->sets[tx][i], i, taper_sum);
        }
    }
    return !arena->failed;
}

void map_responses_init(map_responses *responses, const map_delay *d, fade_arena *arena)
{
    for (uint32_t tx = 0; tx < d->layout->n_tx; tx++) {
        const size_t n = d->n_groups[tx];
        responses->bins[tx] =
            fade_arena_alloc(arena, d->layout->n_rx * n * d->spectrum.n_bins, sizeof(fade_cf));
        responses->times_s[tx] = fade_arena_alloc(arena, n, sizeof(double));
    }
}

void map_delay_reset(map_delay *d)
{
    map_spectrum_reset(&d->spectrum);
    const double extent_hz =
        d->layout->freqs_hz[d->layout->n_subcarriers - 1] - d->layout->freqs_hz[0];
    d->before = (autocorrelation){.shortest_lag = extent_hz * d->geometry->comb_step /
                                                  fmax(1, d->layout->n_subcarriers - 1)};
}

/* Linear about the mean delay, for the even points that fall in a hole such as LTE's at DC. */
static void plan_interpolation(map_delay *d, double delay_s)
{
    for (map_even_point *point = d->even; point < d->even + d->n_even; point++) {
        if (point->above != point->below) {
            const double up_hz = point->freq_hz - d->layout->freqs_hz[point->below];
            const double down_hz = d->layout->freqs_hz[point->above] - point->freq_hz;
            const float share = (float)(up_hz / (up_hz + down_hz));
            point->from_below = (1 - share) * fade_turn(-delay_s * up_hz);
            point->from_above = share * fade_turn(delay_s * down_hz);
        }
    }
}

/* The estimate as a set sees it: [subcarrier]. */
static const fade_cf *estimate_at(const map_delay *d, const fade_pilot_set *set, size_t rx,
                                  const fade_cf *channel)
{
    const fade_layout *layout = d->layout;
    const size_t n = layout->n_subcarriers, link = set->tx * layout->n_rx + rx;
    if (channel && set->first_symbol == set->last_symbol) {
        return channel + (link * layout->n_symbols + set->first_symbol) * n;
    }
    memset(d->despread, 0, n * sizeof *d->despread);
    for (uint32_t m = set->first_symbol; channel && m <= set->last_symbol; m++) {
        const float share = map_set_share(layout, set, m);
        if (share > 0) {
            const fade_cf *row = channel + (link * layout->n_symbols + m) * n;
            map_add((float *)d->despread, (const float *)row, share, 2 * n);
        }
    }
    return d->despread;
}

/* The estimate at even frequencies, plus what the pilots say that it misses. Gaps between pilots
 * then leak only that small rest, and not the whole channel. */
static void add_set(map_delay *d, const fade_pilot_set *set, float density, fade_cf factor,
                    const fade_cf *estimate, const fade_cf *values, fade_cf *bins,
                    fade_cf *missed_bins)
{
    for (size_t i = 0; i < d->n_even; i++) {
        const map_even_point *point = &d->even[i];
        d->estimated[i] = factor * (point->from_below * estimate[point->below] +
                                    point->from_above * estimate[point->above]);
    }
    for (size_t p = 0; p < set->count; p++) {
        d->missed[p] =
            density * set->weights[p] * factor * (values[p] - estimate[set->subcarriers[p]]);
    }
    const size_t n_floats = 2 * d->spectrum.n_bins;
    map_spectrum_transform(&d->spectrum, d->estimated, d->n_even, NULL, 0, d->transformed);
    map_add((float *)bins, (const float *)d->transformed, 1, n_floats);
    map_spectrum_transform(&d->spectrum, d->missed, set->count, set->subcarriers, point_offset(d),
                           d->transformed);
    map_add((float *)bins, (const float *)d->transformed, 1, n_floats);
    map_add((float *)missed_bins, (const float *)d->transformed, 1, n_floats);
}

/* Fills one link's responses, and missed_bins. */
static void respond(map_delay *d, uint32_t tx, size_t rx, const fade_cf *channel, double doppler_hz,
                    fade_cf *bins, double *times_s)
{
    const size_t n_bins = d->spectrum.n_bins, n_groups = d->n_groups[tx];
    const size_t size = map_group_size(d->geometry, d->seen->n_sets[tx]);
    memset(bins, 0, n_groups * n_bins * sizeof *bins);
    memset(d->missed_bins, 0, n_groups * n_bins * sizeof *bins);
    for (size_t g = 0; g < n_groups; g++) {
        const fade_pilot_set *sets = d->seen->sets[tx] + g * size;
        times_s[g] = (sets[0].time_s + sets[size - 1].time_s) / 2;
        for (size_t i = 0; i < size; i++) {
            const fade_cf rotation = fade_turn(doppler_hz * (times_s[g] - sets[i].time_s));
            add_set(d, &sets[i], d->density[tx][g * size + i], rotation / (float)size,
                    estimate_at(d, &sets[i], rx, channel), sets[i].values + rx * sets[i].count,
                    bins + g * n_bins, d->missed_bins + g * n_bins);
        }
    }
}

static void add_misfit(map_delay *d, uint32_t tx, const double *times_s, double noise_lin,
                       const map_windows *windows)
{
    const map_spectrum *spectrum = &d->spectrum;
    const double reach_s = windows->delay_s.width / 2 + MISFIT_RES_BINS * spectrum->resolution;
    size_t first = 0, n = 1;
    if (spectrum->n_bins > 1) {
        const double middle = (-windows->delay_s.centre - spectrum->first) / spectrum->step;
        const double reach = reach_s / spectrum->step, end = (double)spectrum->n_bins;
        first = (size_t)fmin(end, fmax(0, middle - reach));
        n = (size_t)fmin(end, fmax(0, middle + reach + 1)) - first;
    }
    const size_t n_groups = d->n_groups[tx];
    double all = 0, weight_sum = 0;
    memset(d->transformed, 0, n * sizeof *d->transformed);
    for (size_t i = 0; i < n_groups; i++) {
        const fade_cf *bins = d->missed_bins + i * spectrum->n_bins + first;
        const double weight = 1 / d->noise_gain[tx][i];
        const fade_cf factor = (float)weight * fade_turn(-windows->doppler_hz.centre * times_s[i]);
        for (size_t b = 0; b < n; b++) {
            d->transformed[b] += factor * bins[b];
        }
        all += weight * fade_energy(bins, n) / noise_lin;
        weight_sum += weight;
    }
    const double steady = fade_energy(d->transformed, n) / (weight_sum * noise_lin);
    const double terms = (double)n,
                 n_averaged = fmax(fmin(1, terms), terms / MAP_BINS_PER_INDEPENDENT);
    d->steady.sum += steady;
    d->steady.terms += terms;
    d->steady.n_averaged += n_averaged;
    d->varying.sum += all - steady;
    d->varying.terms += terms * (double)(n_groups - 1);
    d->varying.n_averaged += n_averaged * (double)(n_groups - 1);
}

void map_delay_measure(map_delay *d, const fade_cf *channel, const double *noise_lin,
                       const map_windows *windows, map_responses *responses)
{
    const size_t n_bins = d->spectrum.n_bins;
    plan_interpolation(d, windows->delay_s.centre);
    map_spectrum_begin(&d->spectrum);
    d->steady = d->varying = (map_misfit){0};
    for (uint32_t tx = 0; tx < d->layout->n_tx; tx++) {
        const size_t n_groups = d->n_groups[tx];
        for (size_t rx = 0; rx < d->layout->n_rx; rx++) {
            fade_cf *bins = responses->bins[tx] + rx * n_groups * n_bins;
            respond(d, tx, rx, channel, windows->doppler_hz.centre, bins, responses->times_s[tx]);
            for (size_t g = 0; noise_lin[rx] > 0 && g < n_groups; g++) {
                map_spectrum_add(&d->spectrum, bins + g * n_bins,
                                 d->noise_gain[tx][g] * noise_lin[rx]);
            }
            if (noise_lin[rx] > 0 && channel) {
                add_misfit(d, tx, responses->times_s[tx], noise_lin[rx], windows);
            }
        }
    }
}

/* Pairs each pilot with the one `step` subcarriers up, where the distance is the usual one. */
static void correlate_set(const map_delay *d, const fade_pilot_set *set, uint32_t step,
                          const double *noise_lin, double *lag_hz, lag_products *sum)
{
    const double *freqs_hz = d->layout->freqs_hz;
    for (size_t p = 0, q = 0; p < set->count; p++) {
        while (q < set->count && set->subcarriers[q] < set->subcarriers[p] + step) {
            q++;
        }
        if (q == set->count || set->subcarriers[q] != set->subcarriers[p] + step) {
            continue;
        }
        const double gap_hz = freqs_hz[set->subcarriers[q]] - freqs_hz[set->subcarriers[p]];
        *lag_hz = *lag_hz > 0 ? *lag_hz : gap_hz;
        if (fabs(gap_hz - *lag_hz) > 1e-6 * gap_hz) {
            continue;
        }
        const double weight = 2 / (1.0 / set->weights[p] + 1.0 / set->weights[q]);
        for (size_t rx = 0; rx < d->layout->n_rx; rx++) {
            if (noise_lin[rx] > 0) {
                const double complex a = set->values[rx * set->count + p];
                const double complex b = set->values[rx * set->count + q];
                const double scale = weight / noise_lin[rx];
                sum->product += scale * a * conj(b); /* phase falls with frequency */
                sum->energy += scale * creal(a * conj(a) + b * conj(b)) / 2;
                sum->noise++;
            }
        }
    }
}

void map_delay_correlate(map_delay *d, const double *noise_lin, double guess_s)
{
    d->now = d->before;
    const uint32_t comb_step = d->geometry->comb_step, longest = d->geometry->n_subcarriers / 2;
    /* Down from half the band, which is the most sensitive lag that leaves many pairs. */
    for (uint32_t combs = comb_step > 0 ? (uint32_t)map_max(1, longest / comb_step) : 0; combs > 0;
         combs = combs > 1 ? (combs + 3) / 4 : 0) {
        lag_products sum = {0};
        double lag_hz = 0;
        for (uint32_t tx = 0; tx < d->layout->n_tx; tx++) {
            for (size_t i = 0; i < d->seen->n_sets[tx]; i++) {
                correlate_set(d, &d->seen->sets[tx][i], combs * comb_step, noise_lin, &lag_hz,
                              &sum);
            }
        }
        sum.count = sum.noise;
        autocorrelation_add(&d->now, lag_hz, guess_s, &sum);
    }
}

void map_delay_commit(map_delay *d, double keep)
{
    map_spectrum_commit(&d->spectrum, keep);
    d->before = d->now;
    autocorrelation_forget(&d->before, keep);
}
