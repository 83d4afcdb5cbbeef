#include "combs.h"

#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

/* Steps that differ by less than this share are equal but for rounding. */
#define SAME 1e-4

const stencil stencils[N_DIFFERENCES] = {
    [VALUE] = {0, 1, {1}, 1},
    [FIRST] = {0, 2, {-1, 1}, 2},
    [CENTRAL] = {-1, 3, {-1, 0, 1}, 2},
    [SECOND] = {-1, 3, {1, -2, 1}, 6},
    [SIXTH] = {-3, 7, {1, -6, 15, -20, 15, -6, 1}, 924},
};

static bool same_pattern(const fade_pilot_set *x, const fade_pilot_set *y)
{
    if (x->count != y->count ||
        memcmp(x->subcarriers, y->subcarriers, x->count * sizeof *x->subcarriers) != 0) {
        return false;
    }
    for (uint32_t i = 0; i < x->count; i++) {
        if (fabsf(x->weights[i] - y->weights[i]) > SAME * x->weights[i]) {
            return false;
        }
    }
    return true;
}

static void sort_into_lanes(averager *a, uint32_t tx)
{
    antenna *t = &a->antennas[tx];
    t->lanes = fade_arena_alloc(&a->arena, t->n_sets, sizeof *t->lanes);
    t->slots = fade_arena_alloc(&a->arena, t->n_sets, sizeof *t->slots);
    const uint32_t first_lane = a->n_lanes;
    for (uint32_t s = 0; s < t->n_sets && !a->arena.failed; s++) {
        uint32_t i = first_lane;
        while (i < a->n_lanes && !same_pattern(a->lanes[i].pattern, &t->sets[s])) {
            i++;
        }
        if (i == a->n_lanes) {
            a->lanes[a->n_lanes++] = (lane){.tx = tx, .pattern = &t->sets[s]};
        }
        t->lanes[s] = i;
        t->slots[s] = a->lanes[i].n_slots++;
    }
}

/* From pilot i to the next. */
static double step_hz(const averager *a, const lane *l, uint32_t i)
{
    const uint32_t *k = l->pattern->subcarriers;
    return a->layout->freqs_hz[k[i + 1]] - a->layout->freqs_hz[k[i]];
}

/* The usual step is one place, so that a missing pilot leaves a hole for the window to skip. */
static void place_pilots(averager *a, lane *l, double *freqs_hz)
{
    const uint32_t n_steps = l->pattern->count - 1;
    for (uint32_t i = 0; i <= n_steps; i++) {
        freqs_hz[i] = a->layout->freqs_hz[l->pattern->subcarriers[i]];
    }
    l->spacing_hz = n_steps ? fade_typical_gap(freqs_hz, n_steps + 1) : 0;
    const size_t margin = row_margin(a);
    l->places[0] = (uint32_t)margin;
    for (uint32_t i = 0; i < n_steps; i++) {
        /* No window sees across more than the margin, so a wider hole needs no more room. */
        const double places = fmin(round(step_hz(a, l, i) / l->spacing_hz), (double)margin + 1);
        l->places[i + 1] = l->places[i] + (uint32_t)fmax(places, 1);
    }
    l->width = l->places[n_steps] + 1 + margin;
}

/* 1 over the noise of the difference at pilot i; 0 unless its pilots are evenly spaced. */
static double term_scale(const averager *a, const lane *l, const stencil *s, uint32_t i)
{
    const int64_t first = (int64_t)i + s->first;
    if (first < 0 || (size_t)first + s->n_terms > l->pattern->count) {
        return 0;
    }
    double noise = 0;
    for (uint32_t term = 0; term < s->n_terms; term++) {
        const uint32_t pilot = (uint32_t)first + term;
        if (term > 0 && fabs(step_hz(a, l, pilot - 1) - l->spacing_hz) > SAME * l->spacing_hz) {
            return 0;
        }
        noise += (double)s->weights[term] * s->weights[term] / l->pattern->weights[pilot];
    }
    return 1 / noise;
}

static void weigh_pilots(averager *a, lane *l)
{
    l->weights = fade_arena_alloc(&a->arena, l->width, sizeof *l->weights);
    for (size_t d = 0; d < N_DIFFERENCES; d++) {
        l->roots[d] = fade_arena_alloc(&a->arena, l->width, sizeof *l->roots[d]);
    }
    for (uint32_t i = 0; i < l->pattern->count && !a->arena.failed; i++) {
        l->weights[l->places[i]] = twice(l->pattern->weights[i]);
        for (size_t d = 0; d < N_DIFFERENCES; d++) {
            const double scale = term_scale(a, l, &stencils[d], i);
            l->roots[d][l->places[i]] = twice(sqrt(scale));
            l->scales[d] += scale;
            l->counts[d] += scale > 0;
        }
    }
}

static void plan_lane(averager *a, lane *l, double *freqs_hz)
{
    const antenna *t = &a->antennas[l->tx];
    l->sets = fade_arena_alloc(&a->arena, l->n_slots, sizeof *l->sets);
    l->places = fade_arena_alloc(&a->arena, l->pattern->count, sizeof *l->places);
    if (a->arena.failed) {
        return;
    }
    for (uint32_t s = 0; s < t->n_sets; s++) {
        if (&a->lanes[t->lanes[s]] == l) {
            l->sets[t->slots[s]] = s;
        }
    }
    place_pilots(a, l, freqs_hz);
    weigh_pilots(a, l);

    const size_t slot_size = a->layout->n_rx * l->width;
    l->offset = a->frame_size;
    a->frame_size += l->n_slots * slot_size;
    l->first_row = a->time.before > NOISE_SLOTS ? a->time.before : NOISE_SLOTS;
    l->n_rows = l->first_row + l->n_slots + a->time.after;
    l->rows = fade_arena_alloc(&a->arena, l->n_rows * slot_size, sizeof *l->rows);
    l->spare = fade_arena_alloc(&a->arena, l->n_rows * slot_size, sizeof *l->spare);
    l->exists = fade_arena_alloc(&a->arena, l->n_rows, sizeof *l->exists);
    l->noise_gains = fade_arena_alloc(&a->arena, l->n_rows, sizeof *l->noise_gains);
}

void lanes_plan(averager *a)
{
    for (uint32_t tx = 0; tx < a->layout->n_tx; tx++) {
        antenna *t = &a->antennas[tx];
        t->sets = fade_pilots_sets(a->pilots, tx, &t->n_sets);
        t->first_set = a->n_sets;
        a->n_sets += t->n_sets;
    }
    a->lanes = fade_arena_alloc(&a->arena, a->n_sets, sizeof *a->lanes);
    double *freqs_hz = fade_arena_alloc(&a->arena, a->layout->n_subcarriers, sizeof *freqs_hz);
    for (uint32_t tx = 0; tx < a->layout->n_tx && !a->arena.failed; tx++) {
        sort_into_lanes(a, tx);
    }
    size_t longest = a->layout->n_subcarriers;
    for (uint32_t i = 0; i < a->n_lanes && !a->arena.failed; i++) {
        plan_lane(a, &a->lanes[i], freqs_hz);
        longest = a->lanes[i].width > longest ? a->lanes[i].width : longest;
    }
    for (size_t i = 0; i < FADE_COUNT(a->scratch); i++) {
        a->scratch[i] = fade_arena_alloc(&a->arena, longest, sizeof *a->scratch[i]);
    }
    a->ramp = fade_arena_alloc(&a->arena, a->layout->n_subcarriers, sizeof *a->ramp);
}
