#include "normal.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Sums of conj(a_p) a_q times powers of the phase slopes along frequency (F) and time (T). */
enum { PLAIN, BY_F, BY_T, BY_FF, BY_FT, BY_TT, N_MOMENTS };
/* The same along the antennas, where the slope is p's, q's or both. */
enum { BY_Q = 1, BY_P = 2, BY_PQ = 3, N_SPACE_MOMENTS };
enum { N_FREQ_MOMENTS = 3 };

void normal_init(normal *n, const axes *a, uint32_t capacity, fade_arena *arena)
{
    const observation *o = a->observed;
    const size_t paths = capacity, square = paths * paths, rows = (size_t)max_sets(o) * o->n_rx;
    const size_t cf = sizeof(fade_cf), cd = sizeof(double complex);
    *n = (normal){.axes = a, .capacity = capacity};
    n->freq_slopes = fade_arena_alloc(arena, o->n_columns, sizeof *n->freq_slopes);
    n->freq_tones = fade_arena_alloc(arena, 2 * paths * o->n_columns, cf);
    n->space_tones = fade_arena_alloc(arena, paths * o->n_rx, cf);
    n->space_slopes = fade_arena_alloc(arena, paths * o->n_rx, sizeof *n->space_slopes);
    n->time_tones = fade_arena_alloc(arena, paths * max_sets(o), cf);
    n->coefs = fade_arena_alloc(arena, paths * rows, cf);
    n->errors = fade_arena_alloc(arena, o->size, cf);
    n->correlations = fade_arena_alloc(arena, 2 * paths * rows, cf);
    n->freq_overlaps = fade_arena_alloc(arena, square * N_FREQ_MOMENTS * o->n_combs, cf);
    n->space_overlaps = fade_arena_alloc(arena, square * N_SPACE_MOMENTS, cd);
    n->moments = fade_arena_alloc(arena, square * N_MOMENTS, cd);
    n->gram = fade_arena_alloc(arena, square, cd);
    n->mixed = fade_arena_alloc(arena, square * N_AXES, cd);
    n->products = fade_arena_alloc(arena, square * N_AXES * N_AXES, cd);
    n->pairs = fade_arena_alloc(arena, square, cd);
    n->projections = fade_arena_alloc(arena, paths * o->n_groups * (N_AXES + 1), cd);
    for (const comb *c = o->combs; !arena->failed && c < o->combs + o->n_combs; c++) {
        for (uint32_t k = 0; k < c->count; k++) {
            n->freq_slopes[c->column + k] =
                (float)(-2 * FADE_PI * c->freqs_hz[k] / a->of[DELAY].rad_per_unit);
        }
    }
}

static fade_cf *tones_of(const normal *n, const comb *c)
{
    return n->freq_tones + 2 * c->column * n->capacity;
}

const fade_cf *normal_tone(const normal *n, const comb *c)
{
    return tones_of(n, c);
}

static double time_slope(const normal *n, uint32_t set)
{
    return 2 * FADE_PI * n->axes->observed->times_s[set] / n->axes->of[DOPPLER].rad_per_unit;
}

static void steer(normal *n, const model *m)
{
    const observation *o = n->axes->observed;
    n->n_paths = m->n_paths;
    for (size_t p = 0; p < m->n_paths; p++) {
        const double *at = m->paths[p].at;
        for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
            steer_comb(c, at[DELAY], tones_of(n, c) + p * c->stride);
        }
        steer_space(n->axes, at[ANGLE], n->space_tones + p * o->n_rx,
                    n->space_slopes + p * o->n_rx);
        make_phasors(n->time_tones + p * o->n_sets, o->times_s, at[DOPPLER], o->n_sets);
    }
}

void normal_subtract(normal *n, const model *m, const fade_cf *target, fade_cf *out)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = m->n_paths;
    steer(n, m);
    for (uint32_t s = 0; s < o->n_sets; s++) {
        for (uint32_t rx = 0; rx < o->n_rx; rx++) {
            const double complex *gains =
                m->gains + (size_t)gain_group(o, &o->sets[s], rx) * m->capacity;
            fade_cf *coefs = n->coefs + (o->sets[s].row + rx) * n_paths;
            for (size_t p = 0; p < n_paths; p++) {
                coefs[p] = -(fade_cf)gains[p] * n->space_tones[p * o->n_rx + rx] *
                           n->time_tones[p * o->n_sets + s];
            }
        }
    }
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        combine_rows(out + c->offset, target + c->offset, n->coefs + c->first_row * n_paths,
                     n_paths, tones_of(n, c), c->n_rows, n_paths, c->stride);
    }
}

static double complex *projections_of(const normal *n, uint32_t kind, uint32_t group)
{
    return n->projections + ((size_t)kind * n->axes->observed->n_groups + group) * n->capacity;
}

/* Each path, and its derivative along each axis, against the errors. */
static void project(normal *n, const fade_cf *errors)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->n_paths;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        fade_cf *tones = tones_of(n, c);
        for (size_t p = 0; p < n_paths; p++) {
            scale_each(tones + (n_paths + p) * c->stride, tones + p * c->stride,
                       n->freq_slopes + c->column, c->stride);
        }
        for (size_t i = 0; i < 2 * n_paths; i++) {
            correlate_rows(n->correlations + i * o->n_rows + c->first_row, errors + c->offset,
                           tones + i * c->stride, c->n_rows, c->stride);
        }
    }
    const size_t plane = (size_t)o->n_groups * n->capacity;
    memset(n->projections, 0, (N_AXES + 1) * plane * sizeof *n->projections);
    for (uint32_t s = 0; s < o->n_sets; s++) {
        const double by_time = time_slope(n, s);
        for (uint32_t rx = 0; rx < o->n_rx; rx++) {
            double complex *sums = projections_of(n, 0, gain_group(o, &o->sets[s], rx));
            const fade_cf *correlations = n->correlations + o->sets[s].row + rx;
            for (size_t p = 0; p < n_paths; p++) {
                const fade_cf back =
                    conjf(n->space_tones[p * o->n_rx + rx] * n->time_tones[p * o->n_sets + s]);
                const double complex plain = back * correlations[p * o->n_rows];
                sums[p] += plain;
                sums[(1 + DELAY) * plane + p] += back * correlations[(n_paths + p) * o->n_rows];
                sums[(1 + ANGLE) * plane + p] += plain * n->space_slopes[p * o->n_rx + rx];
                sums[(1 + DOPPLER) * plane + p] += plain * by_time;
            }
        }
    }
}

/* Every matrix here is column-major: entry (p, q) is at q * n_paths + p. These are Hermitian,
 * and only p >= q is set. */
static void overlap_frequencies(normal *n, size_t moment)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->n_paths, square = n_paths * n_paths;
    for (size_t index = 0; index < o->n_combs; index++) {
        const comb *c = &o->combs[index];
        const fade_cf *left = tones_of(n, c) + (moment > 1 ? n_paths * c->stride : 0);
        const fade_cf *right = tones_of(n, c) + (moment > 0 ? n_paths * c->stride : 0);
        fade_cf *out = n->freq_overlaps + (index * N_FREQ_MOMENTS + moment) * square;
        for (size_t q = 0; q < n_paths; q++) {
            /* This gives the conjugates, which sum_moments undoes. */
            correlate_rows(out + q * n_paths + q, left + q * c->stride, right + q * c->stride,
                           n_paths - q, c->stride);
        }
    }
}

static void overlap_antennas(normal *n)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->n_paths, square = n_paths * n_paths, n_rx = o->n_rx;
    for (size_t q = 0; q < n_paths; q++) {
        for (size_t p = q; p < n_paths; p++) {
            double complex plain = o->across_space ? 0 : 1, by_q = 0, by_p = 0, by_pq = 0;
            for (size_t rx = 0; o->across_space && rx < n_rx; rx++) {
                const double complex z =
                    conjf(n->space_tones[p * n_rx + rx]) * n->space_tones[q * n_rx + rx];
                const double of_p = n->space_slopes[p * n_rx + rx];
                const double of_q = n->space_slopes[q * n_rx + rx];
                plain += z;
                by_q += z * of_q;
                by_p += z * of_p;
                by_pq += z * (of_p * of_q);
            }
            double complex *lower = n->space_overlaps + q * n_paths + p;
            double complex *upper = n->space_overlaps + p * n_paths + q;
            upper[PLAIN] = conj(lower[PLAIN] = plain);
            upper[BY_P * square] = conj(lower[BY_Q * square] = by_q);
            upper[BY_Q * square] = conj(lower[BY_P * square] = by_p);
            upper[BY_PQ * square] = conj(lower[BY_PQ * square] = by_pq);
        }
    }
}

static void sum_moments(normal *n, const family *f, bool second)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->n_paths, square = n_paths * n_paths;
    const double unit = 2 * FADE_PI / n->axes->of[DOPPLER].rad_per_unit;
    for (size_t q = 0; q < n_paths; q++) {
        for (size_t p = q; p < n_paths; p++) {
            double complex sums[N_MOMENTS] = {0};
            for (size_t s = f->first_set; s < f->first_set + f->n_sets; s++) {
                const fade_cf *overlaps =
                    n->freq_overlaps + square * o->sets[s].comb * N_FREQ_MOMENTS + q * n_paths + p;
                const fade_cf z =
                    conjf(n->time_tones[p * o->n_sets + s]) * n->time_tones[q * o->n_sets + s];
                const double complex plain = z * conjf(overlaps[0]);
                const double complex by_f = z * conjf(overlaps[square]);
                const double by_time = unit * o->times_s[s];
                sums[PLAIN] += plain;
                sums[BY_F] += by_f;
                sums[BY_T] += plain * by_time;
                if (second) {
                    sums[BY_FF] += z * conjf(overlaps[2 * square]);
                    sums[BY_FT] += by_f * by_time;
                    sums[BY_TT] += plain * (by_time * by_time);
                }
            }
            for (size_t i = 0; i < (second ? N_MOMENTS : BY_FF); i++) {
                n->moments[i * square + q * n_paths + p] = sums[i];
                n->moments[i * square + p * n_paths + q] = conj(sums[i]);
            }
        }
    }
}

/* Fills `gram` with the Cholesky factor of the family's Gram matrix and ridge, and `mixed` with
 * the overlaps of paths and derivatives. */
static bool factorise(normal *n, const family *f, double ridge, bool second)
{
    static const size_t moment_of[N_AXES] = {[DELAY] = BY_F, [ANGLE] = PLAIN, [DOPPLER] = BY_T};
    const size_t n_paths = n->n_paths, square = n_paths * n_paths;
    sum_moments(n, f, second);
    for (size_t i = 0; i < square; i++) {
        n->gram[i] = n->moments[i] * n->space_overlaps[i];
    }
    for (size_t p = 0; p < n_paths; p++) {
        n->gram[p * n_paths + p] += ridge;
    }
    for (size_t k = 0; k < n->n_active; k++) {
        const double complex *moments = n->moments + moment_of[n->active[k]] * square;
        const double complex *space =
            n->space_overlaps + (n->active[k] == ANGLE ? BY_Q : 0) * square;
        for (size_t i = 0; i < square; i++) {
            n->mixed[k * square + i] = moments[i] * space[i];
        }
    }
    return LAPACKE_zpotrf_work(LAPACK_COL_MAJOR, 'L', (int)n_paths, n->gram, (int)n_paths) == 0;
}

/* Solves L L^H x = b in place. */
static void substitute(const double complex *factor, size_t size, double complex *x)
{
    for (size_t q = 0; q < size; q++) {
        x[q] /= creal(factor[q * size + q]);
        for (size_t p = q + 1; p < size; p++) {
            x[p] -= factor[q * size + p] * x[q];
        }
    }
    for (size_t q = size; q-- > 0;) {
        double complex sum = x[q];
        for (size_t p = q + 1; p < size; p++) {
            sum -= conj(factor[q * size + p]) * x[p];
        }
        x[q] = sum / creal(factor[q * size + q]);
    }
}

/* Moves one group's gains to their best values, and adds its part of the cost and the gradient. */
static void correct_gains(normal *n, model *m, uint32_t group)
{
    const size_t n_paths = n->n_paths;
    double complex *gains = m->gains + (size_t)group * m->capacity, *change = n->pairs;
    double complex *gradient = projections_of(n, 0, group);
    for (size_t p = 0; p < n_paths; p++) {
        change[p] = gradient[p] -= m->ridge * gains[p];
    }
    substitute(n->gram, n_paths, change);
    for (size_t p = 0; p < n_paths; p++) {
        m->cost += m->ridge * power_of(gains[p]) - creal(conj(gradient[p]) * change[p]);
        gains[p] += change[p];
        m->residual -= m->ridge * power_of(gains[p]);
    }
    for (size_t k = 0; k < n->n_active; k++) {
        const double complex *along = projections_of(n, 1 + n->active[k], group);
        for (size_t q = 0; q < n_paths; q++) {
            const double complex *mixed = n->mixed + (k * n_paths + q) * n_paths;
            double complex sum = along[q];
            for (size_t p = 0; p < n_paths; p++) {
                sum -= conj(mixed[p]) * change[p];
            }
            m->gradient[k * n_paths + q] += cimag(conj(gains[q]) * sum);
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
        steer(n, m);
        memset(m->gains, 0, (size_t)o->n_groups * m->capacity * sizeof *m->gains);
    }
    project(n, isnan(target_energy) ? n->errors : target);
    overlap_frequencies(n, 0);
    overlap_frequencies(n, 1);
    overlap_antennas(n);
    m->cost = before;
    m->residual = 0;
    memset(m->gradient, 0, (size_t)N_AXES * m->n_paths * sizeof *m->gradient);
    for (const family *f = o->families; m->n_paths > 0 && f < o->families + o->n_families; f++) {
        if (!factorise(n, f, m->ridge, false)) {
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
    n->n_active = 0;
    for (axis_name i = 0; i < N_AXES; i++) {
        if (n->axes->of[i].active) {
            n->active[n->n_active++] = i;
        }
    }
    double before = solve_once(n, m, target, target_energy);
    if (m->residual < 1e-3 * before) {
        before =
            solve_once(n, m, target, NAN); /* the old gains were so far off that digits cancelled */
    }
    return isfinite(before) && isfinite(m->cost);
}

/* Adds the block of axes k <= l: the derivatives' overlap, less what the gains can absorb. */
static void add_block(const normal *n, size_t k, size_t l, double *matrix)
{
    static const size_t moment_of[N_AXES][N_AXES] = {
        [DELAY] = {[DELAY] = BY_FF, [ANGLE] = BY_F, [DOPPLER] = BY_FT},
        [ANGLE] = {[ANGLE] = PLAIN, [DOPPLER] = BY_T},
        [DOPPLER] = {[DOPPLER] = BY_TT}};
    const size_t n_paths = n->n_paths, square = n_paths * n_paths, size = n->n_active * n_paths;
    const size_t side = (n->active[k] == ANGLE ? BY_P : 0U) + (n->active[l] == ANGLE ? BY_Q : 0U);
    const double complex *moments = n->moments + moment_of[n->active[k]][n->active[l]] * square;
    const double complex *space = n->space_overlaps + side * square;
    for (size_t q = 0; q < n_paths; q++) {
        const size_t start = (l * n_paths + q) * size + k * n_paths;
        for (size_t p = 0; p < (k == l ? q + 1 : n_paths); p++) {
            const size_t i = q * n_paths + p;
            matrix[start + p] +=
                creal(n->pairs[i] * (moments[i] * space[i] - n->products[start + p]));
        }
    }
}

static void add_coherence_and_costs(normal *n, const model *m, const family *f,
                                    double *removal_costs, double *coherence)
{
    const size_t n_paths = n->n_paths;
    const double own =
        power_of(n->moments[0] * n->space_overlaps[0]) * n->axes->observed->n_families;
    for (size_t i = 0; i < n_paths * n_paths; i++) {
        coherence[i] += power_of(n->moments[i] * n->space_overlaps[i]) / own;
    }
    for (size_t p = 0; p < n_paths; p++) {
        memset(n->pairs, 0, n_paths * sizeof *n->pairs);
        n->pairs[p] = 1;
        substitute(n->gram, n_paths, n->pairs);
        for (size_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            removal_costs[p] += power_of(m->gains[group * m->capacity + p]) / creal(n->pairs[p]);
        }
    }
}

void normal_hessian(normal *n, const model *m, double *matrix, double *removal_costs,
                    double *coherence)
{
    const observation *o = n->axes->observed;
    const size_t n_paths = n->n_paths, size = n->n_active * n_paths;
    const double complex one = 1;
    overlap_frequencies(n, 2);
    memset(matrix, 0, size * size * sizeof *matrix);
    memset(removal_costs, 0, n_paths * sizeof *removal_costs);
    memset(coherence, 0, n_paths * n_paths * sizeof *coherence);
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        factorise(n, f, m->ridge, true);
        add_coherence_and_costs(n, m, f, removal_costs, coherence);
        cblas_ztrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, (int)n_paths,
                    (int)size, &one, n->gram, (int)n_paths, n->mixed, (int)n_paths);
        cblas_zherk(CblasColMajor, CblasUpper, CblasConjTrans, (int)size, (int)n_paths, 1, n->mixed,
                    (int)n_paths, 0, n->products, (int)size);
        memset(n->pairs, 0, n_paths * n_paths * sizeof *n->pairs);
        for (size_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            const double complex *gains = m->gains + group * m->capacity;
            for (size_t q = 0; q < n_paths; q++) {
                for (size_t p = 0; p < n_paths; p++) {
                    n->pairs[q * n_paths + p] += conj(gains[p]) * gains[q];
                }
            }
        }
        for (size_t l = 0; l < n->n_active; l++) {
            for (size_t k = 0; k <= l; k++) {
                add_block(n, k, l, matrix);
            }
        }
    }
}
