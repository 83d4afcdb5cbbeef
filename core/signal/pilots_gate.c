/* A bin is the channel's if the mean power about it, over 1, 4 or 16 resolution bins, is more than
 * noise gives. The wide tests find a diffuse tail that no single bin shows. The floor and its
 * scatter are measured in the other bins, starting from the lowest, so that interference which does
 * not average away raises the threshold instead of passing for paths. */
#include <fadescope/dsp.h>
#include <fadescope/profile.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

enum { PASSES = 3, WIDTH_STEP = 4, MAX_WIDTH = 16 };

/* That noise passes anywhere in one profile. One false bin far out can double a small spread. */
#define FALSE_ALARM 2e-4
/* Beside what has passed already, a tail is expected, and needs only this z-score. */
#define TAIL_Z_SCORE 2.5
/* So does a single bin, within this share of the length of all that has passed. */
#define NEAR_Z_SCORE 2.8
#define NEAR_SHARE 0.3
/* Hann-tapered powers this many resolution bins apart count as independent: 35/18. */
#define CORRELATION_BINS 1.94
/* The main lobe's half-width, in resolution bins. */
#define LOBE_BINS 2.0

bool fade_gate_init(fade_gate *gate, const fade_profile *axis, fade_arena *arena)
{
    const size_t n = axis->n_bins;
    *gate = (fade_gate){.n_bins = axis->n_bins,
                        .bins_per_resolution = fmax(axis->resolution_s / axis->step_s, 1)};
    gate->level = fade_arena_alloc(arena, n, sizeof *gate->level);
    gate->occupied = fade_arena_alloc(arena, n, sizeof *gate->occupied);
    gate->scratch = fade_arena_alloc(arena, 3 * (n + 1), sizeof *gate->scratch);
    return !arena->failed;
}

static size_t bins_of(const fade_gate *g, double resolutions)
{
    return (size_t)fmin(round(resolutions * g->bins_per_resolution), (g->n_bins - 1) / 2.0);
}

static double independent_bins(const fade_gate *g, double count)
{
    return fmax(count / (CORRELATION_BINS * g->bins_per_resolution), 1);
}

/* The sum from `centre - reach` to `centre + reach`, round the end, of what `sums` accumulates. */
static double window_sum(const double *sums, size_t n, size_t centre, size_t reach)
{
    const size_t end = centre + reach + 1;
    return (end > n ? sums[n] + sums[end - n] : sums[end]) -
           (centre < reach ? sums[n + centre - reach] - sums[n] : sums[centre - reach]);
}

/* Leaves free the quarter of the bins whose surroundings have the least power. */
static void seed(fade_gate *g, const double *power)
{
    const size_t n = g->n_bins, reach = bins_of(g, n < 64 ? 1 : 3);
    double *near = g->scratch, *sorted = near + n;
    for (size_t i = 0; i < n; i++) {
        near[i] = 0;
        for (size_t j = i + n - reach; j <= i + n + reach; j++) {
            near[i] += power[j >= 2 * n ? j - 2 * n : j >= n ? j - n : j];
        }
        sorted[i] = near[i];
    }
    const double median = fade_median(sorted, n);
    size_t n_low = 0;
    for (size_t i = 0; i < n; i++) {
        sorted[n_low] = near[i];
        n_low += near[i] <= median;
    }
    const double quartile = fade_median(sorted, n_low);
    for (size_t i = 0; i < n; i++) {
        g->occupied[i] = near[i] > quartile;
    }
}

/* The scatter comes from differences, which a sloping tail adds little to. */
static void measure_floor(fade_gate *g, const double *power, double n_averaged)
{
    const size_t n = g->n_bins, lag = bins_of(g, CORRELATION_BINS);
    double sum = 0, count = 0, squares = 0, pairs = 0;
    for (size_t i = 0; i < n; i++) {
        const size_t j = i + lag < n ? i + lag : i + lag - n;
        if (!g->occupied[i]) {
            sum += power[i];
            count++;
            squares += g->occupied[j] ? 0 : (power[i] - power[j]) * (power[i] - power[j]) / 2;
            pairs += !g->occupied[j];
        }
    }
    if (count == 0) {
        return;
    }
    g->floor = sum / count;
    const double seen = pairs > 0 && sum > 0 ? sqrt(squares / pairs) / g->floor : 0;
    g->scatter = fmin(fmax(seen, 1 / sqrt(n_averaged)), 1);
    g->floor_error = g->scatter / sqrt(independent_bins(g, count));
}

/* The mean power that `count` bins of noise reach, against a floor that is itself uncertain. */
static double threshold(const fade_gate *g, double count, double z_score)
{
    const double variance =
        g->scatter * g->scatter / independent_bins(g, count) + g->floor_error * g->floor_error;
    return g->floor * fade_gamma_quantile(1 / variance, z_score);
}

static void occupy_lobes(fade_gate *g)
{
    const size_t n = g->n_bins, reach = bins_of(g, LOBE_BINS);
    double *sums = g->scratch;
    sums[0] = 0;
    for (size_t i = 0; i < n; i++) {
        sums[i + 1] = sums[i] + (g->level[i] > 0);
    }
    for (size_t i = 0; i < n; i++) {
        g->occupied[i] = window_sum(sums, n, i, reach) > 0;
    }
}

/* Each test is over the bins that no narrower one has taken. */
static void test_width(fade_gate *g, const double *power, size_t width, double z_score)
{
    const size_t n = g->n_bins, reach = bins_of(g, (double)width / 2);
    double *sums = g->scratch, *counts = sums + n + 1;
    sums[0] = counts[0] = 0;
    for (size_t i = 0; i < n; i++) {
        sums[i + 1] = sums[i] + (g->level[i] > 0 ? 0 : power[i]);
        counts[i + 1] = counts[i] + !(g->level[i] > 0);
    }
    const double full = (double)(2 * reach + 1), alone = threshold(g, full, z_score);
    for (size_t i = 0; i < n; i++) {
        if (g->level[i] > 0) {
            continue;
        }
        const double count = window_sum(counts, n, i, reach);
        const double mean = window_sum(sums, n, i, reach) / count;
        if (mean > (count < full ? threshold(g, count, TAIL_Z_SCORE) : alone)) {
            g->level[i] = mean - g->floor;
        }
    }
}

/* Among and just after the paths found, more are likely, and a false one does little harm. */
static void test_near(fade_gate *g, const double *power)
{
    const double least = threshold(g, 1, NEAR_Z_SCORE);
    size_t first = g->n_bins, last = 0;
    for (size_t i = 0; i < g->n_bins; i++) {
        first = g->level[i] > 0 && i < first ? i : first;
        last = g->level[i] > 0 ? i : last;
    }
    const size_t reach = first <= last ? (size_t)(NEAR_SHARE * (double)(last - first)) : 0;
    for (size_t i = first, since = 0; i < g->n_bins && i <= last + reach; i++) {
        since = g->level[i] > 0 ? 0 : since + 1;
        if (since > 0 && since <= reach && since <= bins_of(g, MAX_WIDTH) && power[i] > least) {
            g->level[i] = power[i] - g->floor;
            since = 0;
        }
    }
}

static void test_bins(fade_gate *g, const double *power, double z_score)
{
    const double least = threshold(g, 1, z_score);
    for (size_t i = 0; i < g->n_bins; i++) {
        g->level[i] = power[i] > least ? power[i] - g->floor : 0;
    }
    test_near(g, power);
    const double resolutions = g->n_bins / g->bins_per_resolution;
    for (size_t width = WIDTH_STEP; width <= MAX_WIDTH && 4 * (double)width <= resolutions;
         width *= WIDTH_STEP) {
        test_width(g, power, width, z_score);
    }
    occupy_lobes(g);
}

void fade_gate_run(fade_gate *gate, const double *power, double n_averaged)
{
    const double z_score = fade_z_score(FALSE_ALARM * gate->bins_per_resolution / gate->n_bins);
    seed(gate, power);
    measure_floor(gate, power, n_averaged);
    /* The lowest quarter of a normal scatter lies 1.27 deviations under its mean; their smoothing
     * leaves about half of that. */
    gate->floor /= fade_gamma_quantile(1 / pow(gate->scatter, 2), -0.6);
    for (size_t pass = 0; pass < PASSES; pass++) {
        test_bins(gate, power, z_score);
        measure_floor(gate, power, n_averaged);
    }
}
