#include "doppler.h"

#include <math.h>

enum {
    SPECTRUM_GROUPS = 8, /* fewer resolve nothing that the moments do not */
    BIN_STEP = 4,        /* delay bins this far apart have nearly independent noise */
};

bool map_doppler_init(map_doppler *d, const map_delay *delay, fade_arena *arena)
{
    const map_geometry *geometry = delay->geometry;
    const size_t n = geometry->most_groups;
    *d = (map_doppler){.delay = delay, .has_spectrum = n >= SPECTRUM_GROUPS};
    double *even_s = fade_arena_alloc(arena, n, sizeof *even_s);
    for (size_t i = 0; even_s && i < n; i++) {
        even_s[i] = (double)i * geometry->group_gap_s;
    }
    if (!even_s || !map_spectrum_init(&d->spectrum, even_s, n, (double)n * geometry->group_gap_s,
                                      geometry->dopplers_hz, arena)) {
        return false;
    }
    d->chosen = fade_arena_alloc(arena, delay->spectrum.n_bins, sizeof *d->chosen);
    d->series = fade_arena_alloc(arena, n, sizeof *d->series);
    d->bins = fade_arena_alloc(arena, d->spectrum.n_bins, sizeof *d->bins);
    d->from_earlier = fade_arena_alloc(arena, n, sizeof *d->from_earlier);
    d->from_later = fade_arena_alloc(arena, n, sizeof *d->from_later);
    d->earlier = fade_arena_alloc(arena, n, sizeof *d->earlier);
    return !arena->failed;
}

void map_doppler_reset(map_doppler *d)
{
    map_spectrum_reset(&d->spectrum);
    d->before = (autocorrelation){.shortest_lag = d->delay->geometry->group_gap_s};
}

/* Every other bin, which weighs all delays alike; always the strongest. */
static void choose_bins(map_doppler *d, double threshold)
{
    const map_spectrum *delays = &d->delay->spectrum;
    size_t peak = 0;
    for (size_t b = 0; b < delays->n_bins; b++) {
        peak = delays->power[b] > delays->power[peak] ? b : peak;
    }
    d->n_chosen = 0;
    for (size_t b = peak % 2; b < delays->n_bins; b += 2) {
        if (b == peak || delays->power[b] > threshold) {
            d->chosen[d->n_chosen++] = (uint32_t)b;
        }
    }
}

/* Group `first` of `early` against group `second` of `late`. */
static void correlate(map_doppler *d, uint32_t tx, const map_responses *early, size_t first,
                      const map_responses *late, size_t second, const double *noise_lin,
                      double guess_hz)
{
    const map_delay *delay = d->delay;
    const size_t n_bins = delay->spectrum.n_bins, n_groups = delay->n_groups[tx];
    const double gain = (delay->noise_gain[tx][first] + delay->noise_gain[tx][second]) / 2;
    lag_products sum = {0};
    for (size_t rx = 0; rx < delay->layout->n_rx; rx++) {
        if (noise_lin[rx] == 0) {
            continue;
        }
        const fade_cf *a = early->bins[tx] + (rx * n_groups + first) * n_bins;
        const fade_cf *b = late->bins[tx] + (rx * n_groups + second) * n_bins;
        const double scale = 1 / (gain * noise_lin[rx]);
        for (size_t i = 0; i < d->n_chosen; i++) {
            const double complex x = a[d->chosen[i]], y = b[d->chosen[i]];
            sum.product += scale * y * conj(x);
            sum.energy += scale * creal(x * conj(x) + y * conj(y)) / 2;
        }
        sum.noise += (double)d->n_chosen;
        sum.count += fmax(1, 2 * (double)d->n_chosen / MAP_BINS_PER_INDEPENDENT);
    }
    const double lag_s = (late->frame_time_s - early->frame_time_s) +
                         (late->times_s[tx][second] - early->times_s[tx][first]);
    autocorrelation_add(&d->now, lag_s, guess_hz, &sum);
}

/* Linear interpolation about the mean Doppler, onto even times. Returns the noise of a bin over
 * that of an element, near that mean where it is highest. */
static double plan_resampling(map_doppler *d, uint32_t tx, const double *times_s, double guess_hz)
{
    const size_t n = d->spectrum.n_points;
    const double gap_s = d->delay->geometry->group_gap_s, *gains = d->delay->noise_gain[tx];
    const double start_s = (times_s[0] + times_s[n - 1] - gap_s * (double)(n - 1)) / 2;
    double noise = 0, this_share = 0, next_share = 0;
    uint32_t group = 0;
    for (size_t i = 0; i < n; i++) {
        const double time_s = start_s + gap_s * (double)i;
        for (; group + 2 < n && times_s[group + 1] <= time_s; group++) {
            noise += gains[group] * this_share * this_share;
            this_share = next_share;
            next_share = 0;
        }
        const double after_s = time_s - times_s[group], before_s = times_s[group + 1] - time_s;
        const float share = (float)fmin(1, fmax(0, after_s / (after_s + before_s)));
        d->earlier[i] = group;
        d->from_earlier[i] = (1 - share) * fade_turn(guess_hz * after_s);
        d->from_later[i] = share * fade_turn(-guess_hz * before_s);
        this_share += (1 - share) * d->spectrum.taper[i];
        next_share += share * d->spectrum.taper[i];
    }
    return noise + gains[group] * this_share * this_share +
           gains[group + 1] * next_share * next_share;
}

static void add_spectra(map_doppler *d, uint32_t tx, const map_responses *responses,
                        const double *noise_lin, double guess_hz)
{
    const size_t n = d->spectrum.n_points, n_bins = d->delay->spectrum.n_bins;
    const double gain = plan_resampling(d, tx, responses->times_s[tx], guess_hz);
    for (size_t rx = 0; rx < d->delay->layout->n_rx; rx++) {
        for (size_t c = 0; noise_lin[rx] > 0 && c < d->n_chosen; c++) {
            /* Half of the chosen bins; a lone one is the peak, or a path of its own. */
            if (c > 0 && d->chosen[c] - d->chosen[c - 1] < BIN_STEP && c % 2 == 1) {
                continue;
            }
            const fade_cf *at = responses->bins[tx] + rx * n * n_bins + d->chosen[c];
            for (size_t i = 0; i < n; i++) {
                const fade_cf *pair = at + d->earlier[i] * n_bins;
                d->series[i] = d->from_earlier[i] * pair[0] + d->from_later[i] * pair[n_bins];
            }
            map_spectrum_transform(&d->spectrum, d->series, n, NULL, 0, d->bins);
            map_spectrum_add(&d->spectrum, d->bins, gain * noise_lin[rx]);
        }
    }
}

void map_doppler_measure(map_doppler *d, const map_responses *responses,
                         const map_responses *earlier, double threshold, const double *noise_lin,
                         double guess_hz)
{
    choose_bins(d, threshold);
    map_spectrum_begin(&d->spectrum);
    d->now = d->before;
    for (uint32_t tx = 0; tx < d->delay->layout->n_tx; tx++) {
        const size_t n_groups = d->delay->n_groups[tx];
        for (size_t step = 1; 2 * step <= n_groups; step *= 2) {
            for (size_t i = 0; i + step < n_groups; i++) {
                correlate(d, tx, responses, i, responses, i + step, noise_lin, guess_hz);
            }
        }
        for (size_t i = 0; earlier && i < n_groups; i++) {
            correlate(d, tx, earlier, i, responses, i, noise_lin, guess_hz);
        }
        if (d->has_spectrum && n_groups == d->spectrum.n_points) {
            add_spectra(d, tx, responses, noise_lin, guess_hz);
        }
    }
}

void map_doppler_commit(map_doppler *d, double keep)
{
    map_spectrum_commit(&d->spectrum, keep);
    d->before = d->now;
    autocorrelation_forget(&d->before, keep);
}
