/* The loops that BLAS does slowly at these sizes. Matrices are column-major and dense. */
#ifndef SPARSE_VECTORS_H
#define SPARSE_VECTORS_H

#include "grid.h"

/* The least m for all but vector_correlate, and the fewest subcarriers for vector_write_link. */
enum { VECTOR_LEAST_ROWS = 32 };

/* c = a^H b, where a is k x m and b is k x n. */
void vector_correlate(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b, fade_cf *c);
/* c = from - a b, where a is m x k and b is k x n. */
void vector_subtract(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                     const fade_cf *from, fade_cf *c);
/* c = a b likewise, with the columns of c `c_stride` apart. */
void vector_product(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b, fade_cf *c,
                    size_t c_stride);
/* The sum of k rows of m values, each times its weight. */
void vector_mix(size_t m, size_t k, const fade_cf *const *rows, const float *weights, fade_cf *out);
/* out[i] = the sum of weights[i][.] values[.], over a whole window. */
void vector_filter(fade_cf *out, const fade_cf *weights, const fade_cf *values, size_t n);
/* One link's channel, from coefficients that are [path][stride]. */
void vector_write_link(const grid *g, const fade_cf *coefficients, size_t stride, size_t orders,
                       fade_cf *out);

#endif
