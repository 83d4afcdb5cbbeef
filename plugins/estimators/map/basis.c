/* A band-limited covariance M has a numerical rank r near its time-bandwidth product. Pivoted
 * Cholesky finds L, n x r, with M = L L^T from only r columns of M. The eigenvectors V of the small
 * L^T L then give the scaled eigenvectors of M as L V. Nothing n x n is formed. */
#include "basis.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* The factor needs a few more columns than the eigenpairs that it must give accurately. */
enum { SPARE_COLUMNS = 16, SLACK_BYTES = 1024 };

typedef struct {
    const map_axis *axis;
    double *angle, *sine, *cosine; /* of pi width x, so that a sinc needs no further sine */
    double *left;                  /* the diagonal of M - L L^T */
    double *factor;                /* [column][point] */
} cholesky;

static size_t work_size(size_t n)
{
    return 1 + 6 * n + 2 * n * n;
}

static size_t index_work_size(size_t n)
{
    return 3 + 5 * n;
}

static void covariance_column(const cholesky *c, size_t pivot, double *column)
{
    for (size_t k = 0; k < c->axis->n; k++) {
        const double lag = c->angle[k] - c->angle[pivot];
        if (c->axis->shape == MAP_JAKES) {
            column[k] = j0(lag);
        } else if (fabs(lag) < 0.1) { /* the identity below would cancel */
            column[k] = fade_sinc(lag / FADE_PI);
        } else {
            column[k] = (c->sine[k] * c->cosine[pivot] - c->cosine[k] * c->sine[pivot]) / lag;
        }
    }
}

/* Returns the number of columns. */
static size_t factorise(const cholesky *c, double threshold, size_t max_columns)
{
    const map_axis *axis = c->axis;
    const size_t n = axis->n;
    const double middle = (axis->at[0] + axis->at[n - 1]) / 2;
    for (size_t k = 0; k < n; k++) {
        c->angle[k] = FADE_PI * axis->width * (axis->at[k] - middle);
        c->sine[k] = sin(c->angle[k]);
        c->cosine[k] = cos(c->angle[k]);
        c->left[k] = 1;
    }
    /* The largest eigenvalue is about n over the resolution bins spanned, and n x left bounds the
     * error. */
    const double res_bins = axis->width * (axis->at[n - 1] - axis->at[0]);
    const double enough = fmax(0.1 * threshold / (1 + res_bins), 1e-13);
    size_t rank = 0;
    for (size_t pivot = n / 2; rank < max_columns && c->left[pivot] > enough; rank++) {
        double *column = c->factor + rank * n;
        covariance_column(c, pivot, column);
        cblas_dgemv(CblasColMajor, CblasNoTrans, (int)n, (int)rank, -1, c->factor, (int)n,
                    c->factor + pivot, (int)n, 1, column, 1);
        const double scale = 1 / sqrt(c->left[pivot]);
        for (size_t k = 0; k < n; k++) {
            column[k] *= scale;
            c->left[k] -= column[k] * column[k];
        }
        pivot = cblas_idamax((int)n, c->left, 1);
    }
    return rank;
}

static size_t max_columns(size_t n, size_t max_rank)
{
    return map_min(n, max_rank + SPARE_COLUMNS);
}

size_t map_basis_scratch_bytes(size_t n, size_t max_rank)
{
    const size_t r = max_columns(n, max_rank);
    return sizeof(double) * (4 * n + 2 * n * r + r * r + r + work_size(r) + index_work_size(r)) +
           SLACK_BYTES;
}

bool map_basis_make(map_basis *basis, const map_axis *axis, double threshold, size_t max_rank,
                    map_pool *pool, map_pool scratch)
{
    const size_t n = axis->n, columns = max_columns(n, max_rank);
    cholesky c = {.axis = axis};
    c.angle = map_pool_take(&scratch, n, sizeof(double));
    c.sine = map_pool_take(&scratch, n, sizeof(double));
    c.cosine = map_pool_take(&scratch, n, sizeof(double));
    c.left = map_pool_take(&scratch, n, sizeof(double));
    c.factor = map_pool_take(&scratch, n * columns, sizeof(double));
    if (scratch.failed) {
        return false;
    }
    const size_t r = factorise(&c, threshold, columns);
    double *gram = map_pool_take(&scratch, r * r, sizeof *gram);
    double *ascending = map_pool_take(&scratch, r, sizeof *ascending);
    double *work = map_pool_take(&scratch, work_size(r), sizeof *work);
    lapack_int *index_work = map_pool_take(&scratch, index_work_size(r), sizeof *index_work);
    double *scaled = map_pool_take(&scratch, n * r, sizeof *scaled);
    if (scratch.failed) {
        return false;
    }
    cblas_dsyrk(CblasColMajor, CblasLower, CblasTrans, (int)r, (int)n, 1, c.factor, (int)n, 0, gram,
                (int)r);
    if (LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, 'V', 'L', (int)r, gram, (int)r, ascending, work,
                            (int)work_size(r), index_work, (int)index_work_size(r)) != 0) {
        return false;
    }
    size_t rank = 1;
    while (rank < map_min(r, max_rank) && ascending[r - 1 - rank] >= threshold * ascending[r - 1]) {
        rank++;
    }
    double *values = map_pool_take(pool, rank, sizeof *values);
    float *rows = map_pool_take(pool, n * rank, sizeof *rows);
    if (pool->failed) {
        return false;
    }
    cblas_dgemm(CblasColMajor, CblasTrans, CblasTrans, (int)rank, (int)n, (int)r, 1,
                gram + (r - rank) * r, (int)r, c.factor, (int)n, 0, scaled, (int)rank);
    for (size_t j = 0; j < rank; j++) {
        values[j] = ascending[r - 1 - j];
    }
    for (size_t k = 0; k < n; k++) {
        for (size_t j = 0; j < rank; j++) {
            rows[k * rank + j] = (float)scaled[k * rank + rank - 1 - j];
        }
    }
    *basis = (map_basis){.rank = rank, .values = values, .rows = rows};
    return true;
}

void map_basis_truncate(map_basis *basis, size_t n_points, size_t max_rank)
{
    const size_t rank = map_min(basis->rank, max_rank);
    for (size_t k = 0; k < n_points; k++) {
        memmove(basis->rows + k * rank, basis->rows + k * basis->rank, rank * sizeof(float));
    }
    basis->rank = rank;
}

size_t map_diagonalise_scratch_bytes(size_t n)
{
    return sizeof(float) * work_size(n) + sizeof(lapack_int) * index_work_size(n) + SLACK_BYTES;
}

bool map_diagonalise(float *matrix, float *values, size_t n, map_pool scratch)
{
    float *work = map_pool_take(&scratch, work_size(n), sizeof *work);
    lapack_int *index_work = map_pool_take(&scratch, index_work_size(n), sizeof *index_work);
    if (scratch.failed ||
        LAPACKE_ssyevd_work(LAPACK_COL_MAJOR, 'V', 'L', (int)n, matrix, (int)n, values, work,
                            (int)work_size(n), index_work, (int)index_work_size(n)) != 0) {
        return false;
    }
    for (size_t i = 0; i < n; i++) {
        values[i] = fmaxf(values[i], 0);
    }
    return true;
}

/* In double, since at a high SNR values 100 dB below the largest still count. The copy and the work
 * space have a spare column, which OpenBLAS 0.3.21 reads. */
bool map_diagonalise_hermitian(fade_cf *matrix, float *values, size_t n, map_pool scratch)
{
    double complex *copy = map_pool_take(&scratch, (n + 1) * n, sizeof *copy);
    double *found = map_pool_take(&scratch, n, sizeof *found);
    double complex *work = map_pool_take(&scratch, work_size(n) + n, sizeof *work);
    double *real_work = map_pool_take(&scratch, work_size(n), sizeof *real_work);
    lapack_int *index_work = map_pool_take(&scratch, index_work_size(n), sizeof *index_work);
    for (size_t i = 0; !scratch.failed && i < n * n; i++) {
        copy[i] = matrix[i];
    }
    if (scratch.failed ||
        LAPACKE_zheevd_work(LAPACK_COL_MAJOR, 'V', 'L', (int)n, copy, (int)n, found, work,
                            (int)work_size(n), real_work, (int)work_size(n), index_work,
                            (int)index_work_size(n)) != 0) {
        return false;
    }
    for (size_t i = 0; i < n * n; i++) {
        matrix[i] = (fade_cf)copy[i];
    }
    for (size_t i = 0; i < n; i++) {
        values[i] = (float)fmax(found[i], 0);
    }
    return true;
}
