/* A band-limited covariance M has a numerical rank r near its time-bandwidth product. Pivoted
 * Cholesky finds L, n x r, with M = L L^T from only r columns of M. The eigenvectors V of the small
 * L^T L then give the scaled eigenvectors of M as L V. Nothing n x n is formed. */
#include "eigenbasis.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* The factor needs a few more columns than the eigenpairs that it must give accurately. */
enum { SPARE_COLUMNS = 16, SLACK_BYTES = 1024 };

typedef struct {
    const window_axis *axis;
    double *angle, *sine, *cosine; /* of pi width x, so that a sinc needs no further sine */
    double *left;                  /* the diagonal of M - L L^T */
    double *factor;                /* [column][point] */
} cholesky;

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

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
        if (c->axis->shape == WINDOW_JAKES) {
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
    const window_axis *axis = c->axis;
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
    return smaller(n, max_rank + SPARE_COLUMNS);
}

size_t eigenbasis_scratch_bytes(size_t n, size_t max_rank)
{
    const size_t r = max_columns(n, max_rank);
    return sizeof(double) * (4 * n + 2 * n * r + r * r + r + work_size(r) + index_work_size(r)) +
           SLACK_BYTES;
}

bool eigenbasis_make(eigenbasis *basis, const window_axis *axis, double threshold, size_t max_rank,
                     memory_pool *pool, memory_pool scratch)
{
    const size_t n = axis->n, columns = max_columns(n, max_rank);
    cholesky c = {.axis = axis};
    c.angle = pool_take(&scratch, n, sizeof(double));
    c.sine = pool_take(&scratch, n, sizeof(double));
    c.cosine = pool_take(&scratch, n, sizeof(double));
    c.left = pool_take(&scratch, n, sizeof(double));
    c.factor = pool_take(&scratch, n * columns, sizeof(double));
    if (scratch.failed) {
        return false;
    }
    const size_t r = factorise(&c, threshold, columns);
    double *gram = pool_take(&scratch, r * r, sizeof *gram);
    double *ascending = pool_take(&scratch, r, sizeof *ascending);
    double *work = pool_take(&scratch, work_size(r), sizeof *work);
    lapack_int *index_work = pool_take(&scratch, index_work_size(r), sizeof *index_work);
    double *scaled = pool_take(&scratch, n * r, sizeof *scaled);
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
    while (rank < smaller(r, max_rank) && ascending[r - 1 - rank] >= threshold * ascending[r - 1]) {
        rank++;
    }
    double *values = pool_take(pool, rank, sizeof *values);
    float *rows = pool_take(pool, n * rank, sizeof *rows);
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
    *basis = (eigenbasis){.rank = rank, .values = values, .rows = rows};
    return true;
}

void eigenbasis_truncate(eigenbasis *basis, size_t n_points, size_t max_rank)
{
    const size_t rank = smaller(basis->rank, max_rank);
    for (size_t k = 0; k < n_points; k++) {
        memmove(basis->rows + k * rank, basis->rows + k * basis->rank, rank * sizeof(float));
    }
    basis->rank = rank;
}

size_t diagonalise_scratch_bytes(size_t n)
{
    return sizeof(float) * work_size(n) + sizeof(lapack_int) * index_work_size(n) + SLACK_BYTES;
}

bool diagonalise(float *matrix, float *values, size_t n, memory_pool scratch)
{
    float *work = pool_take(&scratch, work_size(n), sizeof *work);
    lapack_int *index_work = pool_take(&scratch, index_work_size(n), sizeof *index_work);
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

/* For each row: enough for LAPACK's blocked reduction. */
enum { HERMITIAN_WORK = 33 };

size_t hermitian_eigen_bytes(size_t n)
{
    return sizeof(double complex) * n * (2 * n + 3 * HERMITIAN_WORK) + SLACK_BYTES;
}

hermitian_eigen hermitian_eigen_take(memory_pool *pool, size_t n)
{
    hermitian_eigen e = {.n = n};
    e.matrix = pool_take(pool, (n + 1) * n, sizeof *e.matrix);
    e.vectors = pool_take(pool, (n + 1) * n, sizeof *e.vectors);
    e.values = pool_take(pool, n, sizeof *e.values);
    e.work = pool_take(pool, (HERMITIAN_WORK + 1) * n, sizeof *e.work);
    e.real_work = pool_take(pool, HERMITIAN_WORK * n, sizeof *e.real_work);
    e.support = pool_take(pool, 2 * n, sizeof(lapack_int));
    e.index_work = pool_take(pool, HERMITIAN_WORK * n, sizeof(lapack_int));
    return e;
}

size_t hermitian_eigen_solve(const hermitian_eigen *e, double least, double most)
{
    const lapack_int n = (lapack_int)e->n, size = HERMITIAN_WORK * n;
    lapack_int found = 0;
    const lapack_int status = LAPACKE_zheevr_work(
        LAPACK_COL_MAJOR, 'V', 'V', 'U', n, e->matrix, n, least, most, 0, 0, 0, &found, e->values,
        e->vectors, n, e->support, e->work, size, e->real_work, size, e->index_work, size);
    return status == 0 ? (size_t)found : 0;
}
