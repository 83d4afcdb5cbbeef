#include "matrix.h"

#include "lanes.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

static const CBLAS_TRANSPOSE forms[] = {CblasNoTrans, CblasTrans, CblasConjTrans};

/* Up to this many paths, BLAS spends longer on packing its operands than on multiplying them. */
enum { FEW = 24, BLOCK_A = 3, BLOCK_B = 2 };

FADE_INLINE void correlate_block(size_t k, const fade_cf *const a[BLOCK_A],
                                 const fade_cf *const b[BLOCK_B], fade_cf c[BLOCK_B][BLOCK_A])
{
    const lanes signs = {1, -1, 1, -1, 1, -1, 1, -1};
    lanes straight[BLOCK_B][BLOCK_A] = {{{0}}}, crossed[BLOCK_B][BLOCK_A] = {{{0}}};
    const size_t whole = k - k % LANE_VALUES;
    for (size_t at = 0; at < whole; at += LANE_VALUES) {
        lanes x[BLOCK_A];
        for (size_t i = 0; i < BLOCK_A; i++) {
            x[i] = lanes_load_once(a[i] + at);
        }
        for (size_t j = 0; j < BLOCK_B; j++) {
            lanes y = lanes_load_once(b[j] + at);
            for (size_t i = 0; i < BLOCK_A; i++) {
                straight[j][i] += x[i] * y;
            }
            y = __builtin_shufflevector(y, y, 1, 0, 3, 2, 5, 4, 7, 6);
            for (size_t i = 0; i < BLOCK_A; i++) {
                crossed[j][i] += x[i] * y;
            }
        }
    }
#pragma GCC unroll 2
    for (size_t j = 0; j < BLOCK_B; j++) {
#pragma GCC unroll 3
        for (size_t i = 0; i < BLOCK_A; i++) {
            c[j][i] = lanes_total(straight[j][i], crossed[j][i] * signs);
        }
    }
    for (size_t at = whole; at < k; at++) {
        for (size_t j = 0; j < BLOCK_B; j++) {
            for (size_t i = 0; i < BLOCK_A; i++) {
                c[j][i] += conjf(a[i][at]) * b[j][at];
            }
        }
    }
}

/* c = a^H b. A block that overhangs an edge repeats the last column. */
FADE_INLINE void correlate_loop(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                                fade_cf *c)
{
    for (size_t column = 0; column < n; column += BLOCK_B) {
        const size_t columns[] = {column, column + 1 < n ? column + 1 : column};
        const fade_cf *const from_b[] = {b + columns[0] * k, b + columns[1] * k};
        for (size_t row = 0; row < m; row += BLOCK_A) {
            const size_t rows[] = {row, row + 1 < m ? row + 1 : row, row + 2 < m ? row + 2 : row};
            const fade_cf *const from_a[] = {a + rows[0] * k, a + rows[1] * k, a + rows[2] * k};
            fade_cf block[BLOCK_B][BLOCK_A];
            correlate_block(k, from_a, from_b, block);
            for (size_t j = 0; j < BLOCK_B; j++) {
                for (size_t i = 0; i < BLOCK_A; i++) {
                    c[columns[j] * m + rows[i]] = block[j][i];
                }
            }
        }
    }
}
FADE_KERNEL(correlate, correlate_loop,
            (size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b, fade_cf *c),
            (m, n, k, a, b, c))

FADE_INLINE void subtract_loop(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                               const fade_cf *from, fade_cf *restrict c)
{
    for (size_t column = 0; column < n; column++) {
        for (size_t first = 0; first < m; first = next_chunk(first, m)) {
            const size_t at = column * m + first;
            lanes sums[CHUNK_LANES];
            lanes_combine(sums, a + first, m, b + column * k, 1, k);
            for (size_t v = 0; v < CHUNK_LANES; v++) {
                ((lanes *)(c + at))[v] = ((const lanes *)(from + at))[v] - sums[v];
            }
        }
    }
}
FADE_KERNEL(subtract, subtract_loop,
            (size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b, const fade_cf *from,
             fade_cf *c),
            (m, n, k, a, b, from, c))

void matrix_product(matrix_form form_a, matrix_form form_b, size_t m, size_t n, size_t k,
                    const fade_cf *a, const fade_cf *b, fade_cf *c)
{
    const fade_cf one = 1, zero = 0;
    if (m == 0 || n == 0 || k == 0) {
        memset(c, 0, m * n * sizeof *c);
        return;
    }
    if (form_a == ADJOINT && form_b == PLAIN && m <= FEW && k > FEW) {
        correlate(m, n, k, a, b, c);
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
    if (k <= FEW && m >= CHUNK) {
        subtract(m, n, k, a, b, from, c);
        return;
    }
    memcpy(c, from, m * n * sizeof *c);
    if (m > 0 && n > 0 && k > 0) {
        cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)m, (int)n, (int)k, &minus_one,
                    a, (int)m, b, (int)k, &one, c, (int)m);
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
