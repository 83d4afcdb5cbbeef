#include "solver.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* Takes the products of a time and a frequency eigenvalue, largest first. */
static void choose_unknowns(const map_builder *b, map_solver *s)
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

static void choose_sets(const map_builder *b, map_solver *s)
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

static const fade_pilot_set *solver_set(const map_builder *b, const map_solver *s, size_t i)
{
    return &b->seen->sets[s->tx][s->first_set + i];
}

/* A set that is spread over symbols sees their mean. */
static void fill_time_tables(const map_builder *b, map_solver *s)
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
static bool solve_general(const map_builder *b, map_solver *s)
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
static bool solve_lattice(const map_builder *b, map_solver *s)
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
static void average_middle(const map_builder *b, map_solver *s)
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

bool map_solver_make(const map_builder *b, map_solver *s)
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
