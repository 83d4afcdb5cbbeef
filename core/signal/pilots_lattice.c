#include "pilots_lattice.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* With fewer, the paths' sidelobes meet round the end of the axis and leave no noise floor. */
enum { MIN_POINTS = 16 };
/* Wi-Fi's widest, at the centre of 160 MHz, has 11. */
enum { WIDEST_HOLE = 12 };
/* So many separate holes within so few points are where an interferer was cut out. Its skirts lie
 * on the pilots around them, and would pass for a diffuse channel. Wi-Fi's own holes make three. */
enum { RAGGED_HOLES = 5, RAGGED_POINTS = 24 };

/* Interpolated points colour the noise, so only so many may be. */
#define MAX_HOLE_SHARE 0.15

/* Hann's: the gaps matter most for a small spread, which is measured under that. */
static double lattice_taper(size_t point, size_t n)
{
    return pow(sin(FADE_PI * ((double)point + 0.5) / (double)n), 2);
}

static size_t mark(bool *seen, const fade_pilot_set *set)
{
    size_t fresh = 0;
    for (size_t i = 0; i < set->count; i++) {
        fresh += !seen[set->subcarriers[i]];
        seen[set->subcarriers[i]] = true;
    }
    return fresh;
}

size_t lattice_cycle(const fade_layout *layout, const fade_pilot_set *sets, size_t n_sets,
                     fade_arena *scratch)
{
    bool *seen = fade_arena_alloc(scratch, layout->n_subcarriers, sizeof *seen);
    size_t all = 0, visited = 0, cycle = 0;
    if (!seen) {
        return 1;
    }
    for (size_t s = 0; s < n_sets; s++) {
        all += mark(seen, &sets[s]);
    }
    memset(seen, 0, layout->n_subcarriers * sizeof *seen);
    while (cycle < n_sets && (double)visited < (1 - MAX_HOLE_SHARE) * (double)all) {
        visited += mark(seen, &sets[cycle++]);
    }
    return cycle ? cycle : 1;
}

/* The subcarriers that have a pilot, and which of them each point of a lattice takes. */
typedef struct {
    const double *freqs_hz;
    uint32_t *used, *chosen;
    size_t n_used, n_points, n_holes;
} placement;

/* Gives each point the nearest pilot within half a step, the lower of two that are as near. */
static bool place_points(placement *p, double step_hz)
{
    const double first_hz = p->freqs_hz[p->used[0]];
    const double steps = (p->freqs_hz[p->used[p->n_used - 1]] - first_hz) / step_hz;
    if (steps + 1 < MIN_POINTS - 0.5 || (1 - MAX_HOLE_SHARE) * steps > (double)p->n_used) {
        return false;
    }
    p->n_points = (size_t)(steps + 0.499) + 1;
    p->n_holes = 0;
    for (size_t point = 0, at = 0, run = 0; point < p->n_points; point++) {
        const double want_hz = first_hz + (double)point * step_hz;
        while (at + 1 < p->n_used && p->freqs_hz[p->used[at]] + p->freqs_hz[p->used[at + 1]] <
                                         2 * want_hz - 1e-3 * step_hz) {
            at++;
        }
        const double off = (p->freqs_hz[p->used[at]] - want_hz) / step_hz;
        const bool found = off > -0.501 && off < 0.499;
        p->chosen[point] = found ? p->used[at] : UINT32_MAX;
        p->n_holes += !found;
        run = found ? 0 : run + 1;
        if (run > WIDEST_HOLE) {
            return false;
        }
    }
    while (p->chosen[p->n_points - 1] == UINT32_MAX) {
        p->n_points--;
        p->n_holes--;
    }
    return (double)p->n_holes <= MAX_HOLE_SHARE * (double)p->n_points;
}

static bool is_ragged(const placement *p)
{
    size_t starts[RAGGED_HOLES] = {0}, count = 0;
    for (size_t point = 1; point < p->n_points; point++) {
        if (p->chosen[point] == UINT32_MAX && p->chosen[point - 1] != UINT32_MAX) {
            starts[count++ % RAGGED_HOLES] = point;
            if (count >= RAGGED_HOLES && point - starts[count % RAGGED_HOLES] < RAGGED_POINTS) {
                return true;
            }
        }
    }
    return false;
}

/* The finest lattice that the pilots fill, trying the gaps from the median up. */
static bool choose_step(placement *p, double *gaps_hz)
{
    const size_t n = p->n_used - 1;
    for (size_t i = 0; i < n; i++) {
        gaps_hz[i] = p->freqs_hz[p->used[i + 1]] - p->freqs_hz[p->used[i]];
    }
    qsort(gaps_hz, n, sizeof *gaps_hz, fade_ascending);
    for (size_t i = n / 2, end; i < n; i = end) {
        /* A file's frequencies may be rounded, so gaps that are alike are averaged. */
        size_t first = i;
        double sum_hz = 0;
        while (first > 0 && gaps_hz[first - 1] > 0.95 * gaps_hz[i]) {
            first--;
        }
        for (end = first; end < n && gaps_hz[end] <= 1.05 * gaps_hz[i]; end++) {
            sum_hz += gaps_hz[end];
        }
        if (sum_hz > 0 && place_points(p, sum_hz / (double)(end - first))) {
            return !is_ragged(p);
        }
    }
    return false;
}

/* Cubic across a single hole. Across a wider one that would amplify the noise, so it is linear. */
static lattice_hole plan_hole(const placement *p, uint32_t place)
{
    uint32_t below = place, above = place;
    while (p->chosen[below] == UINT32_MAX) {
        below--;
    }
    while (p->chosen[above] == UINT32_MAX) {
        above++;
    }
    if (above - below == 2 && below > 0 && above + 1 < p->n_points &&
        p->chosen[below - 1] != UINT32_MAX && p->chosen[above + 1] != UINT32_MAX) {
        return (lattice_hole){
            place, {below - 1, below, above, above + 1}, {-1 / 6.F, 4 / 6.F, 4 / 6.F, -1 / 6.F}};
    }
    const float share = (float)(place - below) / (float)(above - below);
    return (lattice_hole){place, {below, above, below, above}, {1 - share, share, 0, 0}};
}

static void describe_points(lattice *l, const placement *p, uint32_t *place_of)
{
    double sum_hz = 0, sum = 0;
    for (uint32_t point = 0, before = 0; point < l->n_points; point++) {
        if (p->chosen[point] == UINT32_MAX) {
            l->freqs_hz[point] = NAN;
            l->holes[l->n_holes++] = plan_hole(p, point);
            continue;
        }
        l->freqs_hz[point] = p->freqs_hz[p->chosen[point]];
        place_of[p->chosen[point]] = point;
        const double weight =
            lattice_taper(point, l->n_points) * lattice_taper(before, l->n_points);
        sum_hz += weight * (l->freqs_hz[point] - l->freqs_hz[before]);
        sum += weight * (point - before);
        before = point;
    }
    l->step_hz = sum_hz / sum;
}

static double set_time_s(const fade_layout *layout, const fade_pilot_set *set)
{
    return (layout->times_s[set->first_symbol] + layout->times_s[set->last_symbol]) / 2;
}

/* Each point is a straight line through its pilots, read at one common time. Otherwise fading would
 * make the combs differ, and give each path an image at one comb's period. */
static void weigh_in_time(lattice *l, const fade_layout *layout, double (*sums)[3])
{
    double middle_s = 0;
    for (size_t s = 0; s < l->n_sets; s++) {
        middle_s += set_time_s(layout, &l->sets[s]) / (double)l->n_sets;
    }
    for (size_t s = 0; s < l->n_sets; s++) {
        const double t = set_time_s(layout, &l->sets[s]) - middle_s;
        for (size_t i = 0; i < l->sets[s].count; i++) {
            double *sum = sums[l->places[s][i]];
            sum[0] += l->sets[s].weights[i];
            sum[1] += l->sets[s].weights[i] * t;
            sum[2] += l->sets[s].weights[i] * t * t;
        }
    }
    for (size_t s = 0; s < l->n_sets; s++) {
        const double t = set_time_s(layout, &l->sets[s]) - middle_s;
        for (size_t i = 0; i < l->sets[s].count; i++) {
            const double *sum = sums[l->places[s][i]], weight = l->sets[s].weights[i];
            const double mean = sum[1] / sum[0], variance = sum[2] / sum[0] - mean * mean;
            /* The line is not extrapolated. */
            const double tilt = variance > mean * mean ? -mean * (t - mean) / variance : 0;
            const double share = weight / sum[0] * (1 + tilt);
            l->shares[s][i] = (float)share;
            l->variances[l->places[s][i]] += (float)(share * share / weight);
        }
    }
}

bool lattice_plan(lattice *l, const fade_layout *layout, const fade_pilot_set *sets, size_t n_sets,
                  fade_arena *arena, fade_arena *scratch)
{
    const size_t n = layout->n_subcarriers;
    bool *seen = fade_arena_alloc(scratch, n, sizeof *seen);
    double *gaps_hz = fade_arena_alloc(scratch, n, sizeof *gaps_hz);
    uint32_t *place_of = fade_arena_alloc(scratch, n, sizeof *place_of);
    placement p = {.freqs_hz = layout->freqs_hz,
                   .used = fade_arena_alloc(scratch, n, sizeof(uint32_t)),
                   .chosen = fade_arena_alloc(scratch, 2 * n + 2, sizeof(uint32_t))};
    if (scratch->failed) {
        return false;
    }
    for (size_t s = 0; s < n_sets; s++) {
        mark(seen, &sets[s]);
    }
    for (uint32_t k = 0; k < n; k++) {
        p.used[p.n_used] = k;
        p.n_used += seen[k];
    }
    if (p.n_used < MIN_POINTS || !choose_step(&p, gaps_hz)) {
        return false;
    }
    *l = (lattice){.sets = sets, .n_sets = n_sets, .n_points = p.n_points};
    l->freqs_hz = fade_arena_alloc(arena, p.n_points, sizeof *l->freqs_hz);
    l->subcarriers = fade_arena_alloc(arena, p.n_points, sizeof *l->subcarriers);
    l->variances = fade_arena_alloc(arena, p.n_points + 1, sizeof *l->variances);
    l->holes = fade_arena_alloc(arena, p.n_holes + 1, sizeof *l->holes);
    l->places = (uint32_t **)fade_arena_alloc(arena, n_sets, sizeof *l->places);
    l->shares = (float **)fade_arena_alloc(arena, n_sets, sizeof *l->shares);
    for (size_t s = 0; s < n_sets && !arena->failed; s++) {
        l->places[s] = fade_arena_alloc(arena, sets[s].count, sizeof(uint32_t));
        l->shares[s] = fade_arena_alloc(arena, sets[s].count, sizeof(float));
    }
    double(*sums)[3] = fade_arena_alloc(scratch, p.n_points + 1, sizeof *sums);
    if (arena->failed || scratch->failed) {
        return false;
    }
    for (size_t k = 0; k < n; k++) {
        place_of[k] = (uint32_t)p.n_points;
    }
    describe_points(l, &p, place_of);
    memcpy(l->subcarriers, p.chosen, p.n_points * sizeof *l->subcarriers);
    for (size_t s = 0; s < n_sets; s++) {
        for (size_t i = 0; i < sets[s].count; i++) {
            l->places[s][i] = place_of[sets[s].subcarriers[i]];
        }
    }
    weigh_in_time(l, layout, sums);
    return true;
}

void lattice_gather(const lattice *l, size_t rx, fade_cf *values)
{
    memset(values, 0, (l->n_points + 1) * sizeof *values);
    for (size_t s = 0; s < l->n_sets; s++) {
        const size_t count = l->sets[s].count;
        const fade_cf *from = l->sets[s].values + rx * count;
        const uint32_t *places = l->places[s];
        const float *shares = l->shares[s];
        for (size_t i = 0; i < count; i++) {
            values[places[i]] += shares[i] * from[i];
        }
    }
}

static bool is_sound(const lattice *l, const bool *spoilt, size_t point)
{
    return l->subcarriers[point] != UINT32_MAX && !spoilt[l->subcarriers[point]];
}

/* Straight lines between the sound points, and 0 beyond the outermost. */
static void bridge(const lattice *l, const bool *spoilt, fade_cf *values)
{
    for (size_t first = 0, end = 0; first < l->n_points; first = end + 1) {
        for (end = first; end < l->n_points && !is_sound(l, spoilt, end);) {
            end++;
        }
        for (size_t i = first; i < end; i++) {
            const float share = (float)(i + 1 - first) / (float)(end + 1 - first);
            values[i] = (first > 0 ? (1 - share) * values[first - 1] : 0) +
                        (end < l->n_points ? share * values[end] : 0);
        }
    }
}

void lattice_fill_holes(const lattice *l, const bool *spoilt, fade_cf *values)
{
    if (spoilt) {
        bridge(l, spoilt, values);
    }
    for (const lattice_hole *h = l->holes; h < l->holes + l->n_holes; h++) {
        fade_cf sum = 0;
        for (size_t i = 0; i < HOLE_TAPS; i++) {
            sum += h->weights[i] * values[h->from[i]];
        }
        values[h->place] = sum;
    }
}
