/* The eigenpairs of a band-limited covariance, such as a centred window's along one axis of the
 * grid. Nothing here allocates. */
#ifndef COMMON_EIGENBASIS_H
#define COMMON_EIGENBASIS_H

#include "pool.h"

#include <fadescope/base.h>

typedef enum { WINDOW_FLAT = 0, WINDOW_JAKES = 1 } window_shape;

typedef struct {
    const double *at; /* ascending: frequencies for a delay window, times for a Doppler window */
    size_t n;
    double width;
    window_shape shape;
} window_axis;

typedef struct {
    size_t rank;
    double *values; /* [rank], descending */
    float *rows;    /* [point][rank]: eigenvectors times the root of their value */
} eigenbasis;

/* Keeps the values above `threshold` times the largest, and at most `max_rank`. The result lives
 * in `pool`. Returns false when a pool is full or the eigensolver fails. */
bool eigenbasis_make(eigenbasis *basis, const window_axis *axis, double threshold, size_t max_rank,
                     memory_pool *pool, memory_pool scratch);
void eigenbasis_truncate(eigenbasis *basis, size_t n_points, size_t max_rank);
size_t eigenbasis_scratch_bytes(size_t n, size_t max_rank);

/* Replaces a symmetric n x n matrix, of which the upper triangle is read, by its eigenvectors as
 * rows. Values below 0 are rounding, and become 0. */
bool diagonalise(float *matrix, float *values, size_t n, memory_pool scratch);
size_t diagonalise_scratch_bytes(size_t n);
/* For any Hermitian matrix, such as the covariance of a window that is not symmetric. Matrices are
 * column-major, with a spare column: OpenBLAS 0.3.21 reads one stride past a vector. */
typedef struct {
    size_t n;
    double complex *matrix;  /* the caller fills its upper triangle, which is then destroyed */
    double complex *vectors; /* [found][n], orthonormal */
    double *values;          /* [found], ascending */
    double complex *work;
    double *real_work;
    void *support, *index_work;
} hermitian_eigen;

/* Failure shows in the pool. */
hermitian_eigen hermitian_eigen_take(memory_pool *pool, size_t n);
size_t hermitian_eigen_bytes(size_t n);
/* Finds the eigenpairs with values in (least, most], and returns how many: 0 if the solver fails.
 */
size_t hermitian_eigen_solve(const hermitian_eigen *e, double least, double most);

#endif
