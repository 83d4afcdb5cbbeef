#include "direction_scan.h"

#include <math.h>

enum {
    STARTS = 3, /* the grid may rank peaks of nearly one height wrongly */
    /* Pairs cost the square of the grid. Arrays beyond these have low sidelobes and do without. */
    MAX_PAIR_GRID = 160,
    MAX_PAIR_WAVES = 4,
};

void scan_init(scanner *s, fitter *fit, fade_arena *arena)
{
    const size_t n_grid = fit->array->n_grid;
    s->fit = fit;
    s->units = fade_arena_alloc(arena, n_grid * fit->array->n_rx, sizeof *s->units);
    s->parts = fade_arena_alloc(arena, n_grid * MAX_WAVES, sizeof *s->parts);
    s->score = fade_arena_alloc(arena, n_grid, sizeof *s->score);
    s->partner = fade_arena_alloc(arena, n_grid, sizeof *s->partner);
}

/* Scores each direction by how far adding it to `known` lowers the cost. */
static bool scan_singles(scanner *s, wave_set *known)
{
    fitter *f = s->fit;
    const size_t m = f->space->m;
    fit_evaluate(f, known);
    if (!isfinite(known->cost)) {
        return false;
    }
    for (size_t g = 0; g < f->array->n_grid; g++) {
        double complex *unit = s->units + g * m, *part = s->parts + g * f->rank;
        manifold_weigh(f->space, f->array->grid + g * f->array->n_rx, unit);
        const double whole = length_squared(unit, m);
        project_out(f->basis, known->count, m, unit, NULL);
        const double own = length_squared(unit, m), scale = own > 1e-8 * whole ? 1 / sqrt(own) : 0;
        for (size_t i = 0; i < m; i++) {
            unit[i] *= scale;
        }
        s->score[g] = 0;
        for (size_t k = 0; k < f->rank; k++) {
            part[k] = sqrt(f->fit_weights[k]) * inner(unit, f->residuals + k * m, m);
            s->score[g] += squared(part[k]);
        }
    }
    return true;
}

/* After scan_singles: scores each direction together with its best partner further on. */
static void scan_pairs(scanner *s)
{
    const size_t m = s->fit->space->m, rank = s->fit->rank, n_grid = s->fit->array->n_grid;
    for (size_t g = 0; g < n_grid; g++) {
        double best = 0;
        s->partner[g] = g;
        for (size_t h = g + 1; h < n_grid; h++) {
            const double complex overlap = inner(s->units + h * m, s->units + g * m, m);
            const double own = 1 - squared(overlap);
            double gain = 0;
            for (size_t k = 0; k < rank; k++) {
                gain += squared(s->parts[h * rank + k] - overlap * s->parts[g * rank + k]);
            }
            if (own > 1e-6 && gain > best * own) {
                best = gain / own;
                s->partner[g] = h;
            }
        }
        s->score[g] += best;
    }
}

/* The highest local maximum under `ceiling`, or SIZE_MAX. */
static size_t next_peak(const scanner *s, double ceiling)
{
    const manifold *a = s->fit->array;
    const size_t last = a->n_grid - 1;
    size_t best = SIZE_MAX;
    for (size_t g = 0; g <= last; g++) {
        const double before = g > 0 ? s->score[g - 1] : a->cyclic ? s->score[last] : 0;
        const double after = g < last ? s->score[g + 1] : a->cyclic ? s->score[0] : 0;
        if (s->score[g] >= before && s->score[g] >= after && s->score[g] < ceiling &&
            (best == SIZE_MAX || s->score[g] > s->score[best])) {
            best = g;
        }
    }
    return best;
}

/* Refines `known` plus each of the highest peaks, and keeps in `best` whatever beats it. */
static void try_peaks(scanner *s, const wave_set *known, bool pairs, wave_set *best)
{
    const manifold *a = s->fit->array;
    double ceiling = INFINITY, highest = 0;
    for (int start = 0; start < STARTS; start++) {
        const size_t g = next_peak(s, ceiling);
        if (g == SIZE_MAX || s->score[g] < highest / 2) {
            return;
        }
        ceiling = s->score[g];
        highest = fmax(highest, ceiling);
        wave_set trial = *known;
        trial.direction[trial.count++] = manifold_grid_direction(a, g);
        if (pairs) {
            trial.direction[trial.count++] = manifold_grid_direction(a, s->partner[g]);
        }
        fit_refine(s->fit, &trial);
        if (trial.cost < best->cost) {
            *best = trial;
        }
    }
}

void scan_add(scanner *s, wave_set *w)
{
    wave_set best = {.count = w->count + 1, .cost = INFINITY};
    if (scan_singles(s, w)) {
        try_peaks(s, w, false, &best);
    }
    *w = best;
}

/* Refines `others` plus the best pair. */
static void try_pairs(scanner *s, wave_set others, wave_set *best)
{
    if (s->fit->array->n_grid <= MAX_PAIR_GRID && others.count + 2 <= MAX_PAIR_WAVES &&
        scan_singles(s, &others)) {
        scan_pairs(s);
        try_peaks(s, &others, true, best);
    }
}

void scan_add_coherent(scanner *s, wave_set *w)
{
    const wave_set before = *w;
    scan_add(s, w);
    for (size_t i = 0; i < before.count; i++) {
        try_pairs(s, waves_without(before, i), w);
    }
}

bool scan_exchange(scanner *s, wave_set *w)
{
    const wave_set before = *w;
    for (size_t i = 1; i < before.count; i++) {
        for (size_t j = 0; j < i; j++) {
            try_pairs(s, waves_without(waves_without(before, i), j), w);
        }
    }
    return w->cost < 0.99 * before.cost;
}
