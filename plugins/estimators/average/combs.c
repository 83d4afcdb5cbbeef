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

static void sort_into_combs(averager *a, uint32_t tx)
{
    antenna *t = &a->antennas[tx];
    t->combs = fade_arena_alloc(&a->arena, t->n_sets, sizeof *t->combs);
    t->slots = fade_arena_alloc(&a->arena, t->n_sets, sizeof *t->slots);
    const uint32_t first_comb = a->n_combs;
    for (uint32_t s = 0; s < t->n_sets && !a->arena.failed; s++) {
        uint32_t i = first_comb;
        while (i < a->n_combs && !same_pattern(a->combs[i].pattern, &t->sets[s])) {
            i++;
        }
        if (i == a->n_combs) {
            a->combs[a->n_combs++] = (comb){.tx = tx, .pattern = &t->sets[s]};
        }
        t->combs[s] = i;
        t->slots[s] = a->combs[i].n_slots++;
    }
}

/* From pilot i to the next. */
static double step_hz(const averager *a, const comb *c, uint32_t i)
{
    const uint32_t *k = c->pattern->subcarriers;
    return a->layout->freqs_hz[k[i + 1]] - a->layout->freqs_hz[k[i]];
}

/* The usual step is one place, so that a missing pilot leaves a hole for the window to skip. */
static void place_pilots(averager *a, comb *c, double *freqs_hz)
{
    const uint32_t n_steps = c->pattern->count - 1;
    for (uint32_t i = 0; i <= n_steps; i++) {
        freqs_hz[i] = a->layout->freqs_hz[c->pattern->subcarriers[i]];
    }
    c->spacing_hz = n_steps ? fade_typical_gap(freqs_hz, n_steps + 1) : 0;
    const size_t margin = row_margin(a);
    c->places[0] = (uint32_t)margin;
    for (uint32_t i = 0; i < n_steps; i++) {
        /* No window sees across more than the margin, so a wider hole needs no more room. */
        const double places = fmin(round(step_hz(a, c, i) / c->spacing_hz), (double)margin + 1);
        c->places[i + 1] = c->places[i] + (uint32_t)fmax(places, 1);
    }
    c->width = c->places[n_steps] + 1 + margin;
}

/* 1 over the noise of the difference at pilot i; 0 unless its pilots are evenly spaced. */
static double term_scale(const averager *a, const comb *c, const stencil *s, uint32_t i)
{
    const int64_t first = (int64_t)i + s->first;
    if (first < 0 || (size_t)first + s->n_terms > c->pattern->count) {
        return 0;
    }
    double noise = 0;
    for (uint32_t term = 0; term < s->n_terms; term++) {
        const uint32_t pilot = (uint32_t)first + term;
        if (term > 0 && fabs(step_hz(a, c, pilot - 1) - c->spacing_hz) > SAME * c->spacing_hz) {
            return 0;
        }
        noise += (double)s->weights[term] * s->weights[term] / c->pattern->weights[pilot];
    }
    return 1 / noise;
}

static void weigh_pilots(averager *a, comb *c)
{
    c->weights = fade_arena_alloc(&a->arena, c->width, sizeof *c->weights);
    for (size_t d = 0; d < N_DIFFERENCES; d++) {
        c->roots[d] = fade_arena_alloc(&a->arena, c->width, sizeof *c->roots[d]);
    }
    for (uint32_t i = 0; i < c->pattern->count && !a->arena.failed; i++) {
        c->weights[c->places[i]] = twice(c->pattern->weights[i]);
        for (size_t d = 0; d < N_DIFFERENCES; d++) {
            const double scale = term_scale(a, c, &stencils[d], i);
            c->roots[d][c->places[i]] = twice(sqrt(scale));
            c->scales[d] += scale;
            c->counts[d] += scale > 0;
        }
    }
}

static void plan_comb(averager *a, comb *c, double *freqs_hz)
{
    const antenna *t = &a->antennas[c->tx];
    c->sets = fade_arena_alloc(&a->arena, c->n_slots, sizeof *c->sets);
    c->places = fade_arena_alloc(&a->arena, c->pattern->count, sizeof *c->places);
    if (a->arena.failed) {
        return;
    }
    for (uint32_t s = 0; s < t->n_sets; s++) {
        if (&a->combs[t->combs[s]] == c) {
            c->sets[t->slots[s]] = s;
        }
    }
    place_pilots(a, c, freqs_hz);
    weigh_pilots(a, c);

    const size_t slot_size = a->layout->n_rx * c->width;
    c->offset = a->frame_size;
    a->frame_size += c->n_slots * slot_size;
    c->first_row = a->time.before > NOISE_SLOTS ? a->time.before : NOISE_SLOTS;
    c->n_rows = c->first_row + c->n_slots + a->time.after;
    c->rows = fade_arena_alloc(&a->arena, c->n_rows * slot_size, sizeof *c->rows);
    c->spare = fade_arena_alloc(&a->arena, c->n_rows * slot_size, sizeof *c->spare);
    c->exists = fade_arena_alloc(&a->arena, c->n_rows, sizeof *c->exists);
    c->noise_gains = fade_arena_alloc(&a->arena, c->n_rows, sizeof *c->noise_gains);
}

void combs_plan(averager *a)
{
    for (uint32_t tx = 0; tx < a->layout->n_tx; tx++) {
        antenna *t = &a->antennas[tx];
        t->sets = fade_pilots_sets(a->pilots, tx, &t->n_sets);
        t->first_set = a->n_sets;
        a->n_sets += t->n_sets;
    }
    a->combs = fade_arena_alloc(&a->arena, a->n_sets, sizeof *a->combs);
    double *freqs_hz = fade_arena_alloc(&a->arena, a->layout->n_subcarriers, sizeof *freqs_hz);
    for (uint32_t tx = 0; tx < a->layout->n_tx && !a->arena.failed; tx++) {
        sort_into_combs(a, tx);
    }
    size_t longest = a->layout->n_subcarriers;
    for (uint32_t i = 0; i < a->n_combs && !a->arena.failed; i++) {
        plan_comb(a, &a->combs[i], freqs_hz);
        longest = a->combs[i].width > longest ? a->combs[i].width : longest;
    }
    for (size_t i = 0; i < FADE_COUNT(a->scratch); i++) {
        a->scratch[i] = fade_arena_alloc(&a->arena, longest, sizeof *a->scratch[i]);
    }
    a->ramp = fade_arena_alloc(&a->arena, a->layout->n_subcarriers, sizeof *a->ramp);
}
