#include "normal.h"

#include "rows.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

void normal_init(normal *n, const axes *a, uint32_t capacity, fade_arena *arena)
{
    const observation *o = a->observed;
    const size_t paths = capacity, rows = (size_t)max_sets(o) * o->n_rx, cf = sizeof(fade_cf);
    *n = (normal){.axes = a};
    tones_init(&n->tones, a, capacity, arena);
    gram_init(&n->gram, &n->tones, capacity, arena);
    n->coefs = fade_arena_alloc(arena, paths * rows, cf);
    n->errors = fade_arena_alloc(arena, o->size, cf);
    n->correlations = fade_arena_alloc(arena, 2 * paths * rows, cf);
    n->projections =
        fade_arena_alloc(arena, paths * o->n_groups * (N_AXES + 1), sizeof *n->projections);
    n->weights = fade_arena_alloc(arena, N_AXES * paths * paths, cf);
    n->products = fade_arena_alloc(arena, N_AXES * paths * n->gram.mixed_width, cf);
    n->pairs = fade_arena_alloc(arena, paths * paths, sizeof *n->pairs);
}

void normal_subtract(normal *n, const model *m, const fade_cf *target, fade_cf *out)
{
    const observation *o = n->axes->observed;
    const tones *t = &n->tones;
    const size_t n_paths = m->n_paths;
    tones_steer(&n->tones, m);
    for (size_t s = 0; s < o->n_sets; s++) {
        for (uint32_t rx = 0; rx < o->n_rx; rx++) {
            const double complex *gains =
                m->gains + (size_t)gain_group(o, &o->sets[s], rx) * m->capacity;
            fade_cf *coefs = n->coefs + (o->sets[s].row + rx) * n_paths;
            for (size_t p = 0; p < n_paths; p++) {
                coefs[p] =
                    -(fade_cf)gains[p] * t->space[p * o->n_rx + rx] * t->time[s * t->width + p];
            }
        }
    }
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        combine_rows(out + c->offset, target + c->offset, n->coefs + c->first_row * n_paths,
                     n_paths, freq_tones(t, c), c->n_rows, n_paths, c->stride);
    }
}

static double complex *projections_of(const normal *n, uint32_t kind, uint32_t group)
{
    return n->projections +
           ((size_t)kind * n->axes->observed->n_groups + group) * n->tones.capacity;
}

/* Adds the correlations of one path with a set's antennas first..first + count, which share a
 * gain. */
static void add_projections(normal *n, size_t p, size_t s, uint32_t first, uint32_t count)
{
    const observation *o = n->axes->observed;
    const tones *t = &n->tones;
    const fade_cf *plain = n->correlations + p * o->n_rows + o->sets[s].row;
    const fade_cf *sloped = plain + (size_t)t->n_paths * o->n_rows;
    fade_cf beam = 0, by_delay = 0, by_angle = 0;
    for (size_t rx = first; rx < first + count; rx++) {
        const fade_cf back = conjf(t->space[p * o->n_rx + rx]), term = back * plain[rx];
        beam += term;
        by_delay += back * sloped[rx];
        by_angle += term * t->space_slopes[p * o->n_rx + rx];
    }
    const fade_cf back = conjf(t->time[s * t->width + p]);
    const uint32_t group = gain_group(o, &o->sets[s], first);
    projections_of(n, 0, group)[p] += back * beam;
    projections_of(n, 1 + DELAY, group)[p] += back * by_delay;
    projections_of(n, 1 + ANGLE, group)[p] += back * by_angle;
    projections_of(n, 1 + DOPPLER, group)[p] += back * beam * t->time_slopes[s];
}

/* Each path, and its derivative along each axis, against the errors. */
static void project(normal *n, const fade_cf *errors)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->tones.n_paths;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        for (size_t p = 0; p < n_paths; p++) {
            const fade_cf *tone = freq_tones(&n->tones, c) + p * c->stride;
            fade_cf *out = n->correlations + p * o->n_rows + c->first_row;
            correlate_twice(out, out + n_paths * o->n_rows, errors + c->offset, tone,
                            tone + n_paths * c->stride, c->n_rows, c->stride);
        }
    }
    const size_t plane = (size_t)o->n_groups * n->tones.capacity;
    memset(n->projections, 0, (N_AXES + 1) * plane * sizeof *n->projections);
    const uint32_t sharing = o->across_space ? o->n_rx : 1;
    for (size_t s = 0; s < o->n_sets; s++) {
        for (uint32_t rx = 0; rx < o->n_rx; rx += sharing) {
            for (size_t p = 0; p < n_paths; p++) {
                add_projections(n, p, s, rx, sharing);
            }
        }
    }
}

/* Moves one group's gains to their best values, and adds its part of the cost and the gradient. */
static void correct_gains(normal *n, model *m, uint32_t group)
{
    const tones *t = &n->tones;
    const size_t n_paths = t->n_paths;
    double complex *gains = m->gains + (size_t)group * m->capacity, *change = n->pairs;
    double complex *gradient = projections_of(n, 0, group);
    for (size_t p = 0; p < n_paths; p++) {
        change[p] = gradient[p] -= m->ridge * gains[p];
    }
    gram_solve(&n->gram, change);
    for (size_t p = 0; p < n_paths; p++) {
        m->cost += m->ridge * power_of(gains[p]) - creal(conj(gradient[p]) * change[p]);
        gains[p] += change[p];
        m->residual -= m->ridge * power_of(gains[p]);
        n->weights[p] = (fade_cf)change[p];
    }
    combine_rows(n->products, NULL, n->weights, 0, n->gram.mixed, 1, n_paths, n->gram.mixed_width);
    for (size_t k = 0; k < t->n_active; k++) {
        const double complex *along = projections_of(n, 1 + t->active[k], group);
        for (size_t q = 0; q < n_paths; q++) {
            m->gradient[k * n_paths + q] +=
                cimag(conj(gains[q]) * (along[q] - n->products[k * t->width + q]));
        }
    }
}

/* Working on the errors of the old gains, not on the data, keeps single precision enough. Returns
 * the energy of those errors, or NaN. */
static double solve_once(normal *n, model *m, const fade_cf *target, double target_energy)
{
    const observation *o = n->axes->observed;
    double before = target_energy;
    if (isnan(target_energy)) {
        normal_subtract(n, m, target, n->errors);
        before = fade_energy(n->errors, o->size);
    } else {
        tones_steer(&n->tones, m);
        memset(m->gains, 0, (size_t)o->n_groups * m->capacity * sizeof *m->gains);
    }
    tones_differentiate(&n->tones);
    project(n, isnan(target_energy) ? n->errors : target);
    gram_overlap(&n->gram);
    m->cost = before;
    m->residual = 0;
    memset(m->gradient, 0, (size_t)N_AXES * m->n_paths * sizeof *m->gradient);
    for (const family *f = o->families; m->n_paths > 0 && f < o->families + o->n_families; f++) {
        if (!gram_factorise(&n->gram, f, m->ridge, false)) {
            return NAN;
        }
        for (uint32_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            correct_gains(n, m, group);
        }
    }
    m->residual = fmax(m->residual + m->cost, 0);
    return before;
}

bool normal_solve(normal *n, model *m, const fade_cf *target, double target_energy)
{
    double before = solve_once(n, m, target, target_energy);
    if (m->residual < 1e-3 * before) {
        /* The old gains were so far off that digits cancelled. */
        before = solve_once(n, m, target, NAN);
    }
    return isfinite(before) && isfinite(m->cost);
}

/* Multiplies `mixed`, with an identity in its spare block, by the conjugated factor's inverse. Then
 * `products` is the part of the derivatives' overlaps that the gains can absorb. */
static void absorb(normal *n)
{
    const tones *t = &n->tones;
    const size_t n_paths = t->n_paths, stride = n->gram.mixed_width;
    const size_t spare = (size_t)t->n_active * t->width;
    fade_cf *mixed = n->gram.mixed;
    for (size_t p = 0; p < n_paths; p++) {
        const double complex *row = n->gram.factor + p * n_paths;
        memset(mixed + p * stride + spare, 0, (stride - spare) * sizeof *mixed);
        mixed[p * stride + spare + p] = 1;
        for (size_t q = 0; q <= p; q++) {
            n->weights[q] = (fade_cf)((q < p ? -conj(row[q]) : 1) * creal(row[p]));
        }
        combine_rows(mixed + p * stride, NULL, n->weights, 0, mixed, 1, p + 1, stride);
    }
    fade_cf *weight = n->weights;
    for (size_t k = 0; k < t->n_active; k++) {
        for (size_t q = 0; q < n_paths; q++) {
            for (size_t p = 0; p < n_paths; p++) {
                *weight++ = conjf(mixed[p * stride + k * t->width + q]);
            }
        }
    }
    combine_rows(n->products, NULL, n->weights, n_paths, mixed, t->n_active * n_paths, n_paths,
                 stride);
}

/* Adds the block of axes k <= l: the derivatives' overlap, less what the gains can absorb. */
static void add_block(const normal *n, size_t k, size_t l, double *matrix)
{
    static const size_t moment_of[N_AXES][N_AXES] = {
        [DELAY] = {[DELAY] = BY_FF, [ANGLE] = BY_F, [DOPPLER] = BY_FT},
        [ANGLE] = {[ANGLE] = PLAIN, [DOPPLER] = BY_T},
        [DOPPLER] = {[DOPPLER] = BY_TT}};
    const tones *t = &n->tones;
    const gram *g = &n->gram;
    const size_t n_paths = t->n_paths, size = t->n_active * n_paths;
    const size_t side = (t->active[k] == ANGLE ? BY_P : 0U) + (t->active[l] == ANGLE ? BY_Q : 0U);
    const fade_cf *moments = g->moments + moment_of[t->active[k]][t->active[l]] * g->plane;
    const fade_cf *space = g->over_space + side * g->plane;
    for (size_t q = 0; q < n_paths; q++) {
        double *column = matrix + (l * n_paths + q) * size + k * n_paths;
        const fade_cf *absorbed = n->products + (l * n_paths + q) * g->mixed_width + k * t->width;
        for (size_t p = 0; p < (k == l ? q + 1 : n_paths); p++) {
            const fade_cf left = moments[q * t->width + p] * space[q * t->width + p] - absorbed[p];
            column[p] += creal(n->pairs[q * n_paths + p] * left);
        }
    }
}

static void add_coherence_and_costs(const normal *n, const model *m, const family *f,
                                    double *removal_costs, double *coherence)
{
    const tones *t = &n->tones;
    const gram *g = &n->gram;
    const size_t n_paths = t->n_paths;
    const double unit =
        1 / (power_of(g->moments[0] * g->over_space[0]) * n->axes->observed->n_families);
    const fade_cf *inverse_factor = g->mixed + (size_t)t->n_active * t->width;
    for (size_t q = 0; q < n_paths; q++) {
        double inverse_diagonal = 0;
        for (size_t p = 0; p < n_paths; p++) {
            const size_t i = q * t->width + p;
            coherence[q * n_paths + p] += power_of(g->moments[i] * g->over_space[i]) * unit;
            inverse_diagonal += power_of(inverse_factor[p * g->mixed_width + q]);
        }
        for (size_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            removal_costs[q] += power_of(m->gains[group * m->capacity + q]) / inverse_diagonal;
        }
    }
}

void normal_hessian(normal *n, const model *m, double *matrix, double *removal_costs,
                    double *coherence)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->tones.n_paths, size = n->tones.n_active * n_paths;
    gram_overlap_derivatives(&n->gram);
    memset(matrix, 0, size * size * sizeof *matrix);
    memset(removal_costs, 0, n_paths * sizeof *removal_costs);
    memset(coherence, 0, n_paths * n_paths * sizeof *coherence);
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        gram_factorise(&n->gram, f, m->ridge, true);
        absorb(n);
        add_coherence_and_costs(n, m, f, removal_costs, coherence);
        memset(n->pairs, 0, n_paths * n_paths * sizeof *n->pairs);
        for (size_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            const double complex *gains = m->gains + group * m->capacity;
            for (size_t q = 0; q < n_paths; q++) {
                for (size_t p = 0; p < n_paths; p++) {
                    n->pairs[q * n_paths + p] += conj(gains[p]) * gains[q];
                }
            }
        }
        for (size_t l = 0; l < n->tones.n_active; l++) {
            for (size_t k = 0; k <= l; k++) {
                add_block(n, k, l, matrix);
            }
        }
    }
}
