/* The eigenpairs of a centred window's covariance along one axis. */
#ifndef MAP_BASIS_H
#define MAP_BASIS_H

#include "model.h"

typedef struct {
    const double *at; /* ascending: frequencies for a delay window, times for a Doppler window */
    size_t n;
    double width;
    map_shape shape;
} map_axis;

typedef struct {
    size_t rank;
    double *values; /* [rank], descending */
    float *rows;    /* [point][rank]: eigenvectors times the root of their value */
} map_basis;

/* Keeps the values above `threshold` times the largest, and at most `max_rank`. The result lives
 * in `pool`. Returns false when a pool is full or the eigensolver fails. */
bool map_basis_make(map_basis *basis, const map_axis *axis, double threshold, size_t max_rank,
                    map_pool *pool, map_pool scratch);
void map_basis_truncate(map_basis *basis, size_t n_points, size_t max_rank);
size_t map_basis_scratch_bytes(size_t n, size_t max_rank);

/* Replaces a symmetric n x n matrix, of which the upper triangle is read, by its eigenvectors as
 * rows. Values below 0 are rounding, and become 0. */
bool map_diagonalise(float *matrix, float *values, size_t n, map_pool scratch);
size_t map_diagonalise_scratch_bytes(size_t n);
/* The same for a Hermitian matrix, of which the lower triangle in column order is read. */
bool map_diagonalise_hermitian(fade_cf *matrix, float *values, size_t n, map_pool scratch);

#endif
