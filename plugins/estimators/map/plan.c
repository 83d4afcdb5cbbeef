/* Lays a plan out: its tiles, their bases and its work space. solver.c fills in each tile. */
#include "plan.h"

#include "solver.h"

#include <math.h>

/* Eigenvalues this far below the largest are lost in single precision. */
#define NUMERICAL_ZERO 1e-9
/* A mode that the pilots see at this SNR could lower the error by a hundredth of a strong mode's
 * share of it. */
#define USELESS_MODE_SNR 0.1
/* The synthesis may err by this share of the largest eigenvalue that is dropped. */
#define SYNTHESIS_ERROR 1e-3

static double res_bins(const window_axis *axis)
{
    return fmax(1, fmin((double)axis->n, axis->width * (axis->at[axis->n - 1] - axis->at[0])));
}

static double rank_threshold(const map_builder *b, double snr_db)
{
    const map_config *config = b->problem->config;
    if (!map_rank_is_open(config)) {
        return fmax(NUMERICAL_ZERO, pow(10, -config->rank_threshold_db / 10));
    }
    const double best_mode_snr =
        pow(10, snr_db / 10) * b->seen->max_weight / (res_bins(&b->time) * res_bins(&b->freq));
    /* The cap keeps the first 30 dB, whatever the SNR is thought to be. */
    return fmin(1e-3, fmax(NUMERICAL_ZERO, USELESS_MODE_SNR / best_mode_snr));
}

static map_builder start(const map_problem *problem, const map_plan_key *key)
{
    const map_config *config = problem->config;
    const fade_layout *layout = problem->layout;
    map_builder b = {
        .problem = problem,
        .seen = key->seen,
        .time = {problem->times_s, layout->n_symbols, key->doppler_width_hz,
                 (window_shape)config->doppler_shape},
        .freq = {layout->freqs_hz, layout->n_subcarriers, key->delay_width_s, WINDOW_FLAT},
        /* P factors only if the kept eigenpairs are a full rectangle. */
        .lattice = key->seen->lattice && config->rank_count == FADE_ABSENT,
    };
    b.threshold = rank_threshold(&b, key->snr_db);
    b.tiling = map_tile(config, &b.time, &b.freq, b.threshold, b.lattice);
    return b;
}

/* A covariance depends only on the distances between points. */
static bool same_spacing(const window_axis *axis, const map_span *a, const map_span *b)
{
    const double *x = axis->at + a->first, *y = axis->at + b->first;
    for (size_t k = 1; k < a->count; k++) {
        if (fabs((x[k] - x[0]) - (y[k] - y[0])) > 1e-12 * (x[a->count - 1] - x[0])) {
            return false;
        }
    }
    return true;
}

/* Runs that are spaced alike share a basis, which then stays in the cache. */
static map_part *make_parts(const map_builder *b, const window_axis *axis, const map_cut *cut,
                            int64_t given_rank)
{
    map_part *parts = pool_take(b->pool, cut->n_parts, sizeof *parts);
    for (size_t i = 0; parts && i < cut->n_parts; i++) {
        map_part *part = &parts[i];
        part->span = map_cut_span(cut, axis->n, i);
        if (i > 0 && same_spacing(axis, &part[-1].span, &part->span)) {
            part->basis = part[-1].basis;
            continue;
        }
        const window_axis run = {axis->at + part->span.first, cut->length, axis->width,
                                 axis->shape};
        if (!eigenbasis_make(&part->basis, &run, b->threshold, cut->max_rank, b->pool,
                             b->scratch)) {
            return NULL;
        }
        if (given_rank != FADE_ABSENT) {
            eigenbasis_truncate(&part->basis, run.n, (size_t)given_rank);
        }
    }
    return parts;
}

/* Takes the matrices of an earlier part where they would be the same. */
static bool pack_freq_part(const map_builder *b, const map_part *parts, map_part *part)
{
    const map_span *span = &part->span;
    const size_t rank = part->basis.rank, margin = span->core_first - span->first;
    for (const map_part *other = parts; other < part; other++) {
        if (other->basis.rows == part->basis.rows) {
            part->analysis = other->analysis;
            if (other->span.core_first - other->span.first == margin &&
                other->span.core_count >= span->core_count) {
                part->synthesis = other->synthesis;
                return true;
            }
        }
    }
    if (!part->analysis.data) {
        part->analysis = map_matrix_take(b->pool, span->count, rank);
        for (size_t at = 0; part->analysis.data && at < span->count * rank; at++) {
            *map_entry(&part->analysis, at / rank, at % rank) = part->basis.rows[at];
        }
    }
    /* A rank that was asked for is a filter's definition, and says nothing of the accuracy needed.
     */
    const double dropped = map_rank_is_open(b->problem->config) ? b->threshold : NUMERICAL_ZERO;
    return map_synthesis_make(&part->synthesis, part->basis.rows + margin * rank, span->core_count,
                              rank, SYNTHESIS_ERROR * dropped, b->pool, b->scratch);
}

static bool take_work_space(const map_builder *b, map_plan *plan)
{
    size_t stride = 0;
    for (size_t i = 0; i < plan->n_solvers; i++) {
        const map_solver *s = &plan->solvers[i];
        stride = map_max(stride, s->stride);
        plan->max_unknowns = map_max(plan->max_unknowns, s->n_unknowns);
        plan->max_time_rank = map_max(plan->max_time_rank, s->n_time);
        plan->max_freq_rank = map_max(plan->max_freq_rank, s->keep[0]);
    }
    const size_t n_rx = b->problem->layout->n_rx, length = map_padded(b->tiling.freq.length);
    const size_t n_rows = map_min(n_rx, MAP_RX_BLOCK) * plan->max_time_rank;
    plan->unknowns = pool_take(b->pool, 2 * n_rx * stride, sizeof(float));
    plan->shrunk = pool_take(b->pool, 2 * n_rx * stride, sizeof(float));
    plan->planar = pool_take(b->pool, 2 * n_rx * length, sizeof(float));
    plan->segmented = pool_take(b->pool, length * 2 * MAP_RX_BLOCK, sizeof(float));
    plan->along_freq =
        pool_take(b->pool, 2 * n_rx * map_padded(plan->max_freq_rank), sizeof(float));
    plan->factors = pool_take(b->pool, length, sizeof(fade_cf));
    plan->rows = pool_take(b->pool, n_rows * length, sizeof(fade_cf));
    return !b->pool->failed;
}

map_plan *map_plan_make(const map_problem *problem, const map_plan_key *key, memory_pool *pool,
                        memory_pool scratch)
{
    map_builder b = start(problem, key);
    b.pool = pool;
    b.scratch = scratch;
    const size_t n_tx = problem->layout->n_tx, n_freq = b.tiling.freq.n_parts;
    const size_t n_tiles = b.tiling.time.n_parts * n_freq;
    map_plan *plan = pool_take(pool, 1, sizeof *plan);
    map_solver *solvers = pool_take(pool, n_tiles * n_tx, sizeof *solvers);
    const map_part *time = make_parts(&b, &b.time, &b.tiling.time, problem->config->time_rank);
    map_part *freq = make_parts(&b, &b.freq, &b.tiling.freq, problem->config->freq_rank);
    if (!plan || !solvers || !time || !freq) {
        return NULL;
    }
    *plan = (map_plan){.key = *key,
                       .lattice = b.lattice,
                       .n_solvers = n_tiles * n_tx,
                       .solvers = solvers,
                       .n_tiles = n_tiles};
    for (size_t i = 0; i < n_freq; i++) {
        if (!pack_freq_part(&b, freq, &freq[i])) {
            return NULL;
        }
    }
    for (size_t i = 0; i < plan->n_solvers; i++) {
        const size_t tile = i / n_tx;
        solvers[i] = (map_solver){
            .tx = (uint32_t)(i % n_tx), .time = &time[tile / n_freq], .freq = &freq[tile % n_freq]};
        if (!map_solver_make(&b, &solvers[i])) {
            return NULL;
        }
    }
    return take_work_space(&b, plan) ? plan : NULL;
}

double map_plan_bytes(const map_problem *problem, const map_plan_key *key)
{
    const map_builder b = start(problem, key);
    const map_cut *time = &b.tiling.time, *freq = &b.tiling.freq;
    const double n_rx = problem->layout->n_rx, rounding = 1024;
    const double n_time = (double)time->max_rank, n_freq = (double)freq->max_rank + MAP_PANEL;
    const double symbols = (double)time->length, subcarriers = (double)freq->length + MAP_PANEL;
    const double most = (double)problem->config->max_unknowns + MAP_PANEL;
    const double stride = b.lattice ? n_time * n_freq : fmin(most, n_time * n_freq);
    const double block = b.lattice ? n_freq : stride;
    const double solver = 2 * block * block + (1 + 2 * n_rx) * stride + (4 * symbols + 1) * n_time +
                          2 * n_rx + rounding;
    const double work = 2 * n_rx * (2 * stride + subcarriers + n_freq) +
                        2 * subcarriers * (1 + MAP_RX_BLOCK * (1 + n_time)) + rounding;
    const double floats = (double)time->n_parts * (symbols * n_time + rounding) +
                          (double)freq->n_parts * (3 * subcarriers * n_freq + rounding) +
                          (double)(time->n_parts * freq->n_parts) * problem->layout->n_tx * solver +
                          work;
    return floats * sizeof(float);
}

size_t map_plan_scratch_bytes(const map_problem *problem)
{
    const fade_layout *layout = problem->layout;
    const size_t length = map_min(map_max(layout->n_symbols, layout->n_subcarriers), MAP_MAX_RUN);
    const size_t rank = map_min(length, map_axis_limit(problem->config));
    const size_t n = map_min((size_t)problem->config->max_unknowns, rank * rank);
    return eigenbasis_scratch_bytes(length, rank) + n * n * sizeof(float) +
           diagonalise_scratch_bytes(n);
}
