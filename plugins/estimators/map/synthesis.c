#include "synthesis.h"

#include <cblas.h>
#include <math.h>

/* Subcarriers. The work is within a fifth of its least for any delay window that a prefix allows.
 */
enum { SEGMENT = 4 * MAP_PANEL };

/* Of the whole matrix's multiplications. Short products are slower, so a smaller saving is none. */
#define MOST_WORK_SHARE 0.7

/* A segment's rows as the sum over d of weights[d][subcarrier] x directions[d][eigenvector]. */
typedef struct {
    size_t count;
    float *weights, *directions;
} factors;

static size_t longest_row(const double *rows, size_t n_rows, size_t rank, double *energy)
{
    size_t longest = 0;
    *energy = 0;
    for (size_t k = 0; k < n_rows; k++) {
        const double here = cblas_ddot((int)rank, rows + k * rank, 1, rows + k * rank, 1);
        if (here > *energy) {
            *energy = here;
            longest = k;
        }
    }
    return longest;
}

/* Gram-Schmidt with pivoting. Failure shows in the pool. */
static factors factorise(const float *rows, size_t length, size_t rank, double tolerance,
                         memory_pool *pool)
{
    const size_t most = map_min(length, rank);
    factors f = {.weights = pool_take(pool, most * length, sizeof(float))};
    f.directions = pool_take(pool, most * rank, sizeof(float));
    memory_pool scratch = *pool;
    double *left = pool_take(&scratch, length * rank, sizeof *left);
    double *direction = pool_take(&scratch, rank, sizeof *direction);
    if (scratch.failed) {
        pool->failed = true;
        return f;
    }
    for (size_t i = 0; i < length * rank; i++) {
        left[i] = rows[i];
    }
    for (; f.count < most; f.count++) {
        double energy = 0;
        const double *pivot = left + longest_row(left, length, rank, &energy) * rank;
        if (energy <= tolerance) {
            break;
        }
        for (size_t j = 0; j < rank; j++) {
            direction[j] = pivot[j] / sqrt(energy);
            f.directions[f.count * rank + j] = (float)direction[j];
        }
        for (size_t k = 0; k < length; k++) {
            const double weight = cblas_ddot((int)rank, left + k * rank, 1, direction, 1);
            cblas_daxpy((int)rank, -weight, direction, 1, left + k * rank, 1);
            f.weights[f.count * length + k] = (float)weight;
        }
    }
    return f;
}

/* `columns` are [n_columns][matrix->n_rows]. */
static void set_columns(const map_matrix *matrix, size_t first, const float *columns,
                        size_t n_columns)
{
    for (size_t c = 0; matrix->data && c < n_columns; c++) {
        for (size_t row = 0; row < matrix->n_rows; row++) {
            *map_entry(matrix, row, first + c) = columns[c * matrix->n_rows + row];
        }
    }
}

static size_t segment_length(size_t n_subcarriers, size_t segment)
{
    return map_min(SEGMENT, n_subcarriers - segment * SEGMENT);
}

static void pack_segments(map_synthesis *s, const factors *all, size_t n_subcarriers, size_t rank,
                          memory_pool *pool)
{
    s->first = map_matrix_take(pool, rank, s->n_dimensions);
    s->segments = pool_take(pool, s->n_segments, sizeof *s->segments);
    for (size_t i = 0, done = 0; s->segments && i < s->n_segments; done += all[i++].count) {
        const size_t length = segment_length(n_subcarriers, i);
        set_columns(&s->first, done, all[i].directions, all[i].count);
        s->segments[i] = map_matrix_take(pool, all[i].count, length);
        for (size_t at = 0; !pool->failed && at < all[i].count * length; at++) {
            *map_entry(&s->segments[i], at / length, at % length) = all[i].weights[at];
        }
    }
}

bool map_synthesis_make(map_synthesis *s, const float *rows, size_t n_subcarriers, size_t rank,
                        double tolerance, memory_pool *pool, memory_pool scratch)
{
    *s = (map_synthesis){.n_segments = (n_subcarriers + SEGMENT - 1) / SEGMENT};
    factors *all = pool_take(&scratch, s->n_segments, sizeof *all);
    for (size_t i = 0; !scratch.failed && i < s->n_segments; i++) {
        all[i] = factorise(rows + i * SEGMENT * rank, segment_length(n_subcarriers, i), rank,
                           tolerance, &scratch);
        s->n_dimensions += all[i].count;
    }
    const double work = (double)(s->n_dimensions * (rank + SEGMENT));
    if (!scratch.failed && work < MOST_WORK_SHARE * (double)(rank * n_subcarriers)) {
        pack_segments(s, all, n_subcarriers, rank, pool);
    } else {
        *s = (map_synthesis){.first = map_matrix_take(pool, rank, n_subcarriers)};
        set_columns(&s->first, 0, rows, n_subcarriers);
    }
    return !pool->failed;
}

void map_synthesise(const map_synthesis *s, map_product product, float *work)
{
    product.matrix = &s->first;
    if (s->n_segments == 0) {
        map_multiply(&product);
        return;
    }
    map_product part = product;
    part.out = work;
    part.out_stride = map_padded(s->n_dimensions);
    part.width = s->n_dimensions;
    map_multiply(&part);
    part.in = work;
    part.in_stride = part.out_stride;
    part.out_stride = product.out_stride;
    for (size_t i = 0; i * SEGMENT < product.width; i++) {
        part.out = product.out + i * SEGMENT;
        part.matrix = &s->segments[i];
        part.depth = part.matrix->n_rows;
        part.width = segment_length(product.width, i);
        map_multiply(&part);
        part.in += part.depth;
    }
}
