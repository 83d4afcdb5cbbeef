#include "matrix.h"

#include "vectors.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

static const CBLAS_TRANSPOSE forms[] = {CblasNoTrans, CblasTrans, CblasConjTrans};

/* Up to this many paths, BLAS spends longer on packing its operands than on multiplying them. */
enum { FEW = 24 };

void matrix_product(matrix_form form_a, matrix_form form_b, size_t m, size_t n, size_t k,
                    const fade_cf *a, const fade_cf *b, fade_cf *c)
{
    const fade_cf one = 1, zero = 0;
    if (m == 0 || n == 0 || k == 0) {
        memset(c, 0, m * n * sizeof *c);
        return;
    }
    if (form_a == ADJOINT && form_b == PLAIN && m <= FEW && k > FEW) {
        vector_correlate(m, n, k, a, b, c);
        return;
    }
    cblas_cgemm(CblasColMajor, forms[form_a], forms[form_b], (int)m, (int)n, (int)k, &one, a,
                (int)(form_a == PLAIN ? m : k), b, (int)(form_b == PLAIN ? k : n), &zero, c,
                (int)m);
}

void matrix_subtract(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                     const fade_cf *from, fade_cf *c)
{
    const fade_cf one = 1, minus_one = -1;
    if (k <= FEW && m >= VECTOR_LEAST_ROWS) {
        vector_subtract(m, n, k, a, b, from, c);
        return;
    }
    memcpy(c, from, m * n * sizeof *c);
    if (m > 0 && n > 0 && k > 0) {
        cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)m, (int)n, (int)k, &minus_one,
                    a, (int)m, b, (int)k, &one, c, (int)m);
    }
}

void matrix_product_into(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                         fade_cf *c, size_t c_stride)
{
    const fade_cf one = 1, zero = 0;
    if (m >= VECTOR_LEAST_ROWS) {
        vector_product(m, n, k, a, b, c, c_stride);
    } else if (m > 0) {
        cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)m, (int)n, (int)k, &one, a,
                    (int)m, b, k ? (int)k : 1, &zero, c, (int)c_stride);
    }
}

void matrix_mix(size_t m, size_t k, const fade_cf *const *rows, const float *weights, fade_cf *out)
{
    if (m >= VECTOR_LEAST_ROWS) {
        vector_mix(m, k, rows, weights, out);
        return;
    }
    memset(out, 0, m * sizeof *out);
    for (size_t i = 0; i < k * m; i++) {
        out[i % m] += weights[i / m] * rows[i / m][i % m];
    }
}

static bool factorise(size_t n, const fade_cf *gram, const double *ridge, double least,
                      fade_cf *lower)
{
    for (size_t column = 0; column < n; column++) {
        for (size_t row = 0; row < n; row++) {
            lower[column * n + row] = row >= column ? gram[column * n + row] : 0;
        }
        const double own = crealf(gram[column * n + column]);
        lower[column * n + column] = (float)(own + fmax(ridge ? ridge[column] : 0, least * own));
    }
    return LAPACKE_cpotrf_work(LAPACK_COL_MAJOR, 'L', (int)n, lower, (int)n) == 0;
}

void matrix_whitener(size_t n, const fade_cf *gram, const double *ridge, fade_cf *factor,
                     fade_cf *inverse)
{
    if (n == 0) {
        return;
    }
    /* Rounding can leave a large Gram matrix a little indefinite. */
    double least = 1e-6;
    while (!factorise(n, gram, ridge, least, inverse) && least < 1) {
        least *= 10;
    }
    if (factor) {
        memcpy(factor, inverse, n * n * sizeof *factor);
    }
    LAPACKE_ctrtri_work(LAPACK_COL_MAJOR, 'L', 'N', (int)n, inverse, (int)n);
}
