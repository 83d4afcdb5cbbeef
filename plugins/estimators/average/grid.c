/* Straight lines along frequency, with the mean delay
 * out, and then along time. Past the outermost pilots the value is held. */
#include "grid.h"

#include <math.h>
#include <string.h>

/* Also gives each subcarrier's distance from the comb's nearest pilot. */
static void place_subcarriers(averager *a, comb *c, double *distances_hz)
{
    const uint32_t n = a->layout->n_subcarriers, *pilots = c->pattern->subcarriers;
    const double *freqs_hz = a->layout->freqs_hz;
    uint32_t *below = fade_arena_alloc(&a->arena, n, sizeof *below);
    uint32_t *above = fade_arena_alloc(&a->arena, n, sizeof *above);
    fade_cf *share = fade_arena_alloc(&a->arena, n, sizeof *share);
    c->grid = (row_places){below, above, share};
    for (uint32_t k = 0, low = 0; k < n && !a->arena.failed; k++) {
        low += low + 1 < c->pattern->count && pilots[low + 1] <= k;
        const uint32_t high = low + (low + 1 < c->pattern->count && pilots[low] < k);
        const double from_hz = freqs_hz[k] - freqs_hz[pilots[low]];
        const double to_hz = freqs_hz[pilots[high]] - freqs_hz[k];
        below[k] = c->places[low];
        above[k] = c->places[high];
        share[k] = twice(high > low ? from_hz / (from_hz + to_hz) : 0);
        distances_hz[k] = fmin(fabs(from_hz), fabs(to_hz));
    }
}

/* A set serves the subcarriers nearer to its own than the antenna's finest pilot spacing, and those
 * that no other set is nearer to. So a few tracking pilots do not stand in for a whole preamble. */
static void plan_bands(averager *a, uint32_t tx, const double *distances_hz, bool *uses)
{
    antenna *t = &a->antennas[tx];
    const uint32_t n = a->layout->n_subcarriers;
    double finest_hz = 0;
    for (uint32_t s = 0; s < t->n_sets; s++) {
        const double spacing_hz = a->combs[t->combs[s]].spacing_hz;
        finest_hz =
            finest_hz == 0 || (spacing_hz > 0 && spacing_hz < finest_hz) ? spacing_hz : finest_hz;
    }
    t->bands = fade_arena_alloc(&a->arena, n, sizeof *t->bands);
    for (uint32_t k = 0; k < n && !a->arena.failed; k++) {
        double nearest_hz = INFINITY;
        for (uint32_t s = 0; s < t->n_sets; s++) {
            nearest_hz = fmin(nearest_hz, distances_hz[(size_t)t->combs[s] * n + k]);
        }
        /* The factors break ties, whatever the rounding. */
        const double reach_hz = fmax(1.001 * nearest_hz, 0.999 * finest_hz);
        for (uint32_t s = 0; s < t->n_sets; s++) {
            uses[s] = distances_hz[(size_t)t->combs[s] * n + k] <= reach_hz;
        }
        if (k == 0 || memcmp(uses, t->bands[t->n_bands - 1].uses, t->n_sets * sizeof *uses) != 0) {
            bool *kept = fade_arena_alloc(&a->arena, t->n_sets, sizeof *kept);
            t->bands[t->n_bands++] =
                (band){.first = k, .uses = kept ? memcpy(kept, uses, t->n_sets) : NULL};
        }
        t->bands[t->n_bands - 1].end = k + 1;
    }
}

void grid_plan(averager *a)
{
    const size_t n = a->layout->n_subcarriers;
    fade_arena temporary = {0};
    double *distances_hz = fade_arena_alloc(&temporary, a->n_combs * n, sizeof *distances_hz);
    bool *uses = fade_arena_alloc(&temporary, a->n_sets, sizeof *uses);
    a->arena.failed |= temporary.failed;
    for (uint32_t i = 0; i < a->n_combs && !a->arena.failed; i++) {
        place_subcarriers(a, &a->combs[i], distances_hz + i * n);
    }
    uint32_t most_sets = 0;
    for (uint32_t tx = 0; tx < a->layout->n_tx && !a->arena.failed; tx++) {
        plan_bands(a, tx, distances_hz, uses);
        most_sets = a->antennas[tx].n_sets > most_sets ? a->antennas[tx].n_sets : most_sets;
    }
    a->set_rows = fade_arena_alloc(&a->arena, most_sets * n, sizeof *a->set_rows);
    fade_arena_free(&temporary);
}

/* The first set from `s` on that the band uses; n_sets if there is none. */
static uint32_t next_used(const antenna *t, const band *b, uint32_t s)
{
    while (s < t->n_sets && !b->uses[s]) {
        s++;
    }
    return s;
}

static void fill_band(const averager *a, const antenna *t, const band *b, const stored_frame *frame,
                      fade_cf *link)
{
    const size_t n = a->layout->n_subcarriers;
    const double *set_times_s = frame->set_times_s + t->first_set;
    uint32_t early = next_used(t, b, 0), late = next_used(t, b, early + 1);
    for (size_t symbol = 0; symbol < a->layout->n_symbols; symbol++) {
        const double time_s = frame->times_s[symbol];
        while (late < t->n_sets && set_times_s[late] <= time_s) {
            early = late;
            late = next_used(t, b, late + 1);
        }
        const bool between = late < t->n_sets && set_times_s[early] < time_s;
        const double share =
            between ? (time_s - set_times_s[early]) / (set_times_s[late] - set_times_s[early]) : 0;
        const fade_cf *rows[2] = {a->set_rows + early * n + b->first,
                                  a->set_rows + (between ? late : early) * n + b->first};
        const float weights[2] = {(float)(1 - share), (float)share};
        rows_combine(link + symbol * n + b->first, rows, weights, 2, b->end - b->first);
    }
}

void grid_fill(averager *a, const stored_frame *frame, fade_cf *channel)
{
    const size_t n = a->layout->n_subcarriers;
    for (const antenna *t = a->antennas; t < a->antennas + a->layout->n_tx; t++) {
        for (uint32_t rx = 0; rx < a->layout->n_rx; rx++) {
            for (uint32_t s = 0; s < t->n_sets; s++) {
                const comb *c = &a->combs[t->combs[s]];
                const fade_cf *row = comb_row(a, c, c->first_row + t->slots[s], rx);
                if (c->pattern->count == n && c->width == n + 2 * row_margin(a)) {
                    row += row_margin(a);
                } else {
                    rows_interpolate(a->scratch[0], row, &c->grid, n);
                    row = a->scratch[0];
                }
                rows_multiply(a->set_rows + s * n, row, a->ramp, n);
            }
            for (uint32_t b = 0; b < t->n_bands; b++) {
                fill_band(a, t, &t->bands[b], frame, channel);
            }
            channel += a->layout->n_symbols * n;
        }
    }
}
