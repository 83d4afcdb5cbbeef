#include "tiles.h"

#include <math.h>

enum {
    GUARD_RES_BINS = 6, /* further from an edge the error has nearly reached its mid-band value */
    CHEAP_RANK = 60,    /* the guards then take a quarter of a run */
};

/* The resolution bins between a point and the next; more than one adds no rank. */
static double step_res_bins(const window_axis *axis, size_t k)
{
    return fmin(1, axis->width * (axis->at[k + 1] - axis->at[k]));
}

/* The most resolution bins that any `length` points in a row span. */
static double most_res_bins(const window_axis *axis, size_t length)
{
    double res_bins = 0, most = 0;
    for (size_t k = 0; k + 1 < axis->n; k++) {
        res_bins += step_res_bins(axis, k);
        if (k + 1 >= length) {
            res_bins -= step_res_bins(axis, k + 1 - length);
        }
        most = fmax(most, res_bins);
    }
    return most;
}

/* Past one eigenvalue a resolution bin, the rest fall off over a range that is logarithmic in both.
 */
static double expected_rank(const window_axis *axis, size_t length, double threshold)
{
    const double res_bins = most_res_bins(axis, length);
    const double tail = log(1 + 8 * res_bins) * -log(threshold) / (FADE_PI * FADE_PI);
    return fmin((double)length, res_bins + 1 + tail);
}

static map_cut cut_axis(const window_axis *axis, double budget, double threshold,
                        const map_config *config)
{
    const size_t limit = map_axis_limit(config);
    size_t length = map_min(axis->n, MAP_MAX_RUN);
    /* A point costs as much as its run's rank. An axis that needs many runs anyway is cut into
     * shorter ones, which lose 0.05 dB. A learnt profile would lose 3 dB, as each run fits every
     * path. */
    if (map_rank_is_open(config) && config->delay_profile == MAP_PROFILE_FLAT &&
        expected_rank(axis, axis->n, threshold) > 2 * budget) {
        budget = fmin(budget, CHEAP_RANK);
    }
    if (expected_rank(axis, length, threshold) > budget) {
        size_t too_long = length;
        for (length = 1; too_long - length > 1;) {
            const size_t middle = (length + too_long) / 2;
            *(expected_rank(axis, middle, threshold) <= budget ? &length : &too_long) = middle;
        }
    }
    map_cut cut = {.n_parts = 1, .length = length};
    if (length < axis->n) {
        const double share = GUARD_RES_BINS / fmax(most_res_bins(axis, length), 5 * GUARD_RES_BINS);
        const size_t overlap = 2 * (size_t)(share * (double)length), hop = length - overlap;
        cut.n_parts = (axis->n - overlap + hop - 1) / hop;
        cut.length = overlap + (axis->n - overlap + cut.n_parts - 1) / cut.n_parts;
    }
    /* The rank is only expected, so leave it room. */
    const double rank = 1.25 * expected_rank(axis, cut.length, threshold) + 3;
    cut.max_rank = map_min(map_min(cut.length, limit), (size_t)rank);
    return cut;
}

size_t map_axis_limit(const map_config *config)
{
    return (size_t)config->max_unknowns / 4;
}

static double given_or(int64_t rank, double expected)
{
    return rank == FADE_ABSENT ? expected : fmin((double)rank, expected);
}

map_tiling map_tile(const map_config *config, const window_axis *time, const window_axis *freq,
                    double threshold, bool lattice)
{
    const size_t limit = map_axis_limit(config);
    const double unknowns = (double)config->max_unknowns, root = sqrt(unknowns);
    double time_budget = (double)limit, freq_budget = (double)limit;
    const double n_time =
        given_or(config->time_rank, fmin(time_budget, expected_rank(time, time->n, threshold)));
    const double n_freq =
        given_or(config->freq_rank, fmin(freq_budget, expected_rank(freq, freq->n, threshold)));
    /* A lattice is solved one axis at a time, so only the others bound the product. */
    if (!lattice && config->rank_count == FADE_ABSENT && n_time * n_freq > unknowns) {
        time_budget = n_time <= root ? time_budget : unknowns / fmin(n_freq, root);
        freq_budget = n_freq <= root ? freq_budget : unknowns / fmin(n_time, root);
    }
    return (map_tiling){.time = cut_axis(time, time_budget, threshold, config),
                        .freq = cut_axis(freq, freq_budget, threshold, config)};
}

static size_t part_first(const map_cut *cut, size_t n_points, size_t part)
{
    return part == 0 ? 0 : part * (n_points - cut->length) / (cut->n_parts - 1);
}

/* The middle of what a run shares with the one before. */
static size_t core_first(const map_cut *cut, size_t n_points, size_t part)
{
    if (part == 0 || part == cut->n_parts) {
        return part == 0 ? 0 : n_points;
    }
    const size_t end_before = part_first(cut, n_points, part - 1) + cut->length;
    return (end_before + part_first(cut, n_points, part)) / 2;
}

map_span map_cut_span(const map_cut *cut, size_t n_points, size_t part)
{
    const size_t core = core_first(cut, n_points, part);
    return (map_span){.first = (uint32_t)part_first(cut, n_points, part),
                      .count = (uint32_t)cut->length,
                      .core_first = (uint32_t)core,
                      .core_count = (uint32_t)(core_first(cut, n_points, part + 1) - core)};
}
