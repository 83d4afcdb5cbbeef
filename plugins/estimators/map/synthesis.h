/* From coefficients of the frequency eigenvectors to subcarriers. Over a short segment of the band
 * the eigenvectors span only a few dimensions, so two small products replace one large one. */
#ifndef MAP_SYNTHESIS_H
#define MAP_SYNTHESIS_H

#include "kernels.h"

/* With no segments, `first` is the whole matrix, [eigenvector][subcarrier]. */
typedef struct {
    map_matrix first;     /* [eigenvector][dimension], of one segment after another */
    map_matrix *segments; /* each [dimension][subcarrier] */
    size_t n_segments, n_dimensions;
} map_synthesis;

/* `rows` are [n_subcarriers][rank]. Each is kept to within a squared error of `tolerance`. It takes
 * no more of `pool` than the whole matrix would, and returns false when that is full. */
bool map_synthesis_make(map_synthesis *synthesis, const float *rows, size_t n_subcarriers,
                        size_t rank, double tolerance, memory_pool *pool, memory_pool scratch);
/* Does `product`, which needs no matrix. `work` is as large as its `out` at the full width. */
void map_synthesise(const map_synthesis *synthesis, map_product product, float *work);

#endif
