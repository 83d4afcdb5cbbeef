/* Short forms of the BLAS calls. Matrices are column-major and, unless said, dense. */
#ifndef SPARSE_MATRIX_H
#define SPARSE_MATRIX_H

#include <fadescope/base.h>

typedef enum { PLAIN, TRANSPOSED, ADJOINT } matrix_form;

/* c = a b, where a is m x k and b is k x n once they are in the given forms. */
void matrix_product(matrix_form form_a, matrix_form form_b, size_t m, size_t n, size_t k,
                    const fade_cf *a, const fade_cf *b, fade_cf *c);
/* c = from - a b. */
void matrix_subtract(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                     const fade_cf *from, fade_cf *c);
/* c = a b, with the columns of c `c_stride` apart. */
void matrix_product_into(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                         fade_cf *c, size_t c_stride);
/* The sum of k rows of m values, each times its weight. */
void matrix_mix(size_t m, size_t k, const fade_cf *const *rows, const float *weights, fade_cf *out);
/* The inverse of the lower Cholesky factor of gram + diag(ridge), where a NULL `ridge` is
 * the least that covers rounding. `factor`, if not NULL, gets the factor itself. */
void matrix_whitener(size_t n, const fade_cf *gram, const double *ridge, fade_cf *factor,
                     fade_cf *inverse);

#endif
