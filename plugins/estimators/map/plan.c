#include "plan.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* Eigenvalues this far below the largest are lost in single precision. */
#define NUMERICAL_ZERO 1e-9
/* A mode that the pilots see at this SNR could lower the error by a hundredth of a strong mode's
 * share of it. */
#define USELESS_MODE_SNR 0.1

typedef struct {
    const map_problem *problem;
    const map_observation *seen;
    window_axis time, freq;
    map_tiling tiling;
    double threshold;
    bool lattice;
    memory_pool *pool;
    memory_pool scratch;
} builder;

static double res_bins(const window_axis *axis)
{
    return fmax(1, fmin((double)axis->n, axis->width * (axis->at[axis->n - 1] - axis->at[0])));
}

static double rank_threshold(const builder *b, double snr_db)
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

static builder start(const map_problem *problem, const map_plan_key *key)
{
    const map_config *config = problem->config;
    const fade_layout *layout = problem->layout;
    builder b = {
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
static map_part *make_parts(const builder *b, const window_axis *axis, const map_cut *cut,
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
static bool pack_freq_part(const map_part *parts, map_part *part, memory_pool *pool)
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
        part->analysis = map_matrix_take(pool, span->count, rank);
    }
    part->synthesis = map_matrix_take(pool, rank, span->core_count);
    for (size_t k = 0; !pool->failed && k < span->count; k++) {
        const size_t in_core = k - margin; /* wraps when before it */
        for (size_t j = 0; j < rank; j++) {
            const float value = part->basis.rows[k * rank + j];
            *map_entry(&part->analysis, k, j) = value;
            if (in_core < span->core_count) {
                *map_entry(&part->synthesis, j, in_core) = value;
            }
        }
    }
    return !pool->failed;
}

/* Takes the products of a time and a frequency eigenvalue, largest first. */
static void choose_unknowns(const builder *b, map_solver *s)
{
    const map_config *config = b->problem->config;
    const eigenbasis *time = &s->time->basis, *freq = &s->freq->basis;
    const bool all = b->lattice || config->rank != MAP_LARGEST;
    const double least = all ? 0 : b->threshold * time->values[0] * freq->values[0];
    const int64_t most =
        config->rank_count == FADE_ABSENT ? config->max_unknowns : config->rank_count;
    for (; b->lattice || s->n_unknowns < (size_t)most; s->n_unknowns++) {
        size_t best = 0;
        double largest = 0;
        for (size_t i = 0; i < time->rank; i++) {
            if (s->keep[i] < freq->rank && time->values[i] * freq->values[s->keep[i]] > largest) {
                largest = time->values[i] * freq->values[s->keep[i]];
                best = i;
            }
        }
        if (largest <= least) {
            break;
        }
        s->keep[best]++;
        s->n_time = map_max(s->n_time, best + 1);
    }
    for (size_t i = 0; i < s->n_time; i++) {
        s->offsets[i] = s->stride;
        s->stride += b->lattice ? map_padded(s->keep[i]) : s->keep[i];
    }
    s->stride = map_padded(s->stride);
    s->block = b->lattice ? freq->rank : s->n_unknowns;
}

static void choose_sets(const builder *b, map_solver *s)
{
    const map_span *span = &s->time->span;
    for (uint32_t i = 0; i < b->seen->n_sets[s->tx]; i++) {
        const fade_pilot_set *set = &b->seen->sets[s->tx][i];
        if (set->last_symbol >= span->first && set->first_symbol < span->first + span->count) {
            s->first_set = s->n_sets == 0 ? i : s->first_set;
            s->n_sets = i + 1 - s->first_set;
        }
    }
}

static const fade_pilot_set *solver_set(const builder *b, const map_solver *s, size_t i)
{
    return &b->seen->sets[s->tx][s->first_set + i];
}

/* A set that is spread over symbols sees their mean. */
static void fill_time_tables(const builder *b, map_solver *s)
{
    const map_span *span = &s->time->span;
    const eigenbasis *basis = &s->time->basis;
    for (size_t m = 0; m < span->count; m++) {
        memcpy(s->at_symbols + m * s->n_time, basis->rows + m * basis->rank,
               s->n_time * sizeof(float));
    }
    for (size_t i = 0; i < s->n_sets; i++) {
        const fade_pilot_set *set = solver_set(b, s, i);
        for (uint32_t m = set->first_symbol; m <= set->last_symbol; m++) {
            const size_t nearest = map_min(map_max(m, span->first) - span->first, span->count - 1);
            map_add(s->at_sets + i * s->n_time, s->at_symbols + nearest * s->n_time,
                    map_set_share(b->problem->layout, set, m), s->n_time);
        }
    }
}

/* The frequency basis' Gram matrix over a set's pilots in this tile. Returns their number. */
static size_t freq_gram(const map_part *part, const fade_pilot_set *set, float *gram, float *rows)
{
    const size_t rank = part->basis.rank, first = map_set_below(set, part->span.first);
    const size_t count = map_set_below(set, part->span.first + part->span.count) - first;
    for (size_t p = 0; p < count; p++) {
        const float *row =
            part->basis.rows + (set->subcarriers[first + p] - part->span.first) * rank;
        const float root = sqrtf(set->weights[first + p]);
        for (size_t j = 0; j < rank; j++) {
            rows[p * rank + j] = root * row[j];
        }
    }
    memset(gram, 0, rank * rank * sizeof *gram);
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasTrans, (int)rank, (int)rank, (int)count, 1, rows,
                (int)rank, rows, (int)rank, 1, gram, (int)rank);
    return count;
}

static bool decompose(map_solver *s, float *matrix, memory_pool scratch)
{
    if (!diagonalise(matrix, s->gains, s->block, scratch)) {
        return false;
    }
    for (size_t m = 0; m < s->block; m++) {
        for (size_t u = 0; u < s->block; u++) {
            *map_entry(&s->to_modes, u, m) = matrix[m * s->block + u];
            *map_entry(&s->from_modes, m, u) = matrix[m * s->block + u];
        }
    }
    return true;
}

/* P is a sum of Kronecker products, one for each set. */
static bool solve_general(const builder *b, map_solver *s)
{
    memory_pool scratch = b->scratch;
    const size_t n = s->block, rank = s->freq->basis.rank;
    float *matrix = pool_take(&scratch, n * n, sizeof *matrix);
    float *gram = pool_take(&scratch, rank * rank, sizeof *gram);
    float *rows = pool_take(&scratch, s->freq->span.count * rank, sizeof *rows);
    if (scratch.failed) {
        return false;
    }
    for (size_t set = 0; set < s->n_sets; set++) {
        s->n_values += (double)freq_gram(s->freq, solver_set(b, s, set), gram, rows);
        const float *at = s->at_sets + set * s->n_time;
        for (size_t i = 0; i < s->n_time; i++) {
            for (size_t j = 0; j < s->keep[i]; j++) {
                float *row = matrix + (s->offsets[i] + j) * n;
                for (size_t other = i; other < s->n_time; other++) {
                    map_add(row + s->offsets[other], gram + j * rank, at[i] * at[other],
                            s->keep[other]);
                }
            }
        }
    }
    return decompose(s, matrix, scratch);
}

/* Re-expresses each row of `table` in the eigenvectors. */
static void rotate(float *table, size_t n_rows, const float *vectors, size_t n, float *copy)
{
    for (size_t row = 0; row < n_rows; row++) {
        memcpy(copy, table + row * n, n * sizeof *copy);
        cblas_sgemv(CblasRowMajor, CblasNoTrans, (int)n, (int)n, 1, vectors, (int)n, copy, 1, 0,
                    table + row * n, 1);
    }
}

/* P = Pt (x) Pf, so two small decompositions give the large one. */
static bool solve_lattice(const builder *b, map_solver *s)
{
    memory_pool scratch = b->scratch;
    const size_t n = s->n_time, rank = s->block;
    float *gram = pool_take(&scratch, rank * rank, sizeof *gram);
    float *rows = pool_take(&scratch, s->freq->span.count * rank, sizeof *rows);
    float *time_gram = pool_take(&scratch, n * n, sizeof *time_gram);
    float *time_gains = pool_take(&scratch, n, sizeof *time_gains);
    float *copy = pool_take(&scratch, n, sizeof *copy);
    if (scratch.failed) {
        return false;
    }
    const fade_pilot_set *comb = b->seen->sets[s->tx];
    s->n_values = (double)freq_gram(s->freq, comb, gram, rows) * s->n_sets;
    for (size_t set = 0; set < s->n_sets; set++) {
        const float *at = s->at_sets + set * n;
        const float weight = solver_set(b, s, set)->weights[0] / comb->weights[0];
        for (size_t i = 0; i < n; i++) {
            map_add(time_gram + i * n, at, weight * at[i], n);
        }
    }
    if (!decompose(s, gram, scratch) || !diagonalise(time_gram, time_gains, n, scratch)) {
        return false;
    }
    rotate(s->at_sets, s->n_sets, time_gram, n, copy);
    rotate(s->at_symbols, s->time->span.count, time_gram, n, copy);
    for (size_t i = n; i-- > 0;) { /* row 0 holds the frequency gains until the last */
        for (size_t j = 0; j < rank; j++) {
            s->gains[s->offsets[i] + j] = time_gains[i] * s->gains[j];
        }
    }
    return true;
}

/* Over one over the Doppler window's width, a path at the window's end keeps 64% of its gain. */
static void average_middle(const builder *b, map_solver *s)
{
    const size_t count = s->time->span.count;
    const double *times_s = b->time.at + s->time->span.first;
    size_t first = count / 2, end = first + 1;
    while (first > 0 && (times_s[count / 2] - times_s[first - 1]) * b->time.width < 0.5) {
        first--;
    }
    while (end < count && (times_s[end] - times_s[count / 2]) * b->time.width < 0.5) {
        end++;
    }
    for (size_t m = first; m < end; m++) {
        map_add(s->at_middle, s->at_symbols + m * s->n_time, 1 / (float)(end - first), s->n_time);
    }
}

static bool make_solver(const builder *b, map_solver *s)
{
    memory_pool *pool = b->pool;
    const size_t n_rx = b->problem->layout->n_rx;
    s->keep = pool_take(pool, s->time->basis.rank, sizeof *s->keep);
    s->offsets = pool_take(pool, s->time->basis.rank, sizeof *s->offsets);
    if (pool->failed) {
        return false;
    }
    choose_unknowns(b, s);
    choose_sets(b, s);
    s->to_modes = map_matrix_take(pool, s->block, s->block);
    s->from_modes = map_matrix_take(pool, s->block, s->block);
    s->gains = pool_take(pool, s->stride, sizeof *s->gains);
    s->at_symbols = pool_take(pool, s->time->span.count * s->n_time, sizeof(float));
    s->at_sets = pool_take(pool, s->n_sets * s->n_time, sizeof(float));
    s->at_middle = pool_take(pool, s->n_time, sizeof(float));
    s->modes = pool_take(pool, 2 * n_rx * s->stride, sizeof *s->modes);
    s->energy = pool_take(pool, n_rx, sizeof *s->energy);
    if (pool->failed) {
        return false;
    }
    fill_time_tables(b, s);
    if (!(b->lattice ? solve_lattice(b, s) : solve_general(b, s))) {
        return false;
    }
    average_middle(b, s);
    for (size_t m = 0; m < s->stride; m++) {
        s->gain_sum += s->gains[m];
        s->gain_square_sum += (double)s->gains[m] * s->gains[m];
        s->gain_max = fmax(s->gain_max, s->gains[m]);
    }
    return true;
}

static bool take_work_space(const builder *b, map_plan *plan)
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
    plan->along_freq =
        pool_take(b->pool, 2 * n_rx * map_padded(plan->max_freq_rank), sizeof(float));
    plan->factors = pool_take(b->pool, length, sizeof(fade_cf));
    plan->rows = pool_take(b->pool, n_rows * length, sizeof(fade_cf));
    return !b->pool->failed;
}

map_plan *map_plan_make(const map_problem *problem, const map_plan_key *key, memory_pool *pool,
                        memory_pool scratch)
{
    builder b = start(problem, key);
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
        if (!pack_freq_part(freq, &freq[i], pool)) {
            return NULL;
        }
    }
    for (size_t i = 0; i < plan->n_solvers; i++) {
        const size_t tile = i / n_tx;
        solvers[i] = (map_solver){
            .tx = (uint32_t)(i % n_tx), .time = &time[tile / n_freq], .freq = &freq[tile % n_freq]};
        if (!make_solver(&b, &solvers[i])) {
            return NULL;
        }
    }
    return take_work_space(&b, plan) ? plan : NULL;
}

double map_plan_bytes(const map_problem *problem, const map_plan_key *key)
{
    const builder b = start(problem, key);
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
                        2 * subcarriers * (1 + MAP_RX_BLOCK * n_time) + rounding;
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
