/* Products of matrices whose rows are padded with zeros to whole vectors. They are too small for
 * BLAS to repay its packing. */
#ifndef JOINT_ROWS_H
#define JOINT_ROWS_H

#include <fadescope/base.h>

/* The rows that are combined are a multiple of four values long. */
static inline uint32_t padded(uint32_t n)
{
    return (n + 3) & ~3U;
}

/* Those that are correlated are a multiple of eight, which is the quickest for either. */
static inline uint32_t padded_long(uint32_t n)
{
    return (n + 7) & ~7U;
}

/* The arguments of combine_rows and combine_mirrored, for their kernel. */
typedef struct {
    fade_cf *out;
    const fade_cf *base, *coefs, *rows;
    size_t coef_stride, m, k, n;
    bool mirrored;
} combination;

void combine(const combination *c);

/* out[m][n] = base[m][n] + coefs[m][k] rows[k][n]. `base` may be NULL or `out`. If m is 1, `out`
 * may be one of the rows. */
static inline void combine_rows(fade_cf *out, const fade_cf *base, const fade_cf *coefs,
                                size_t coef_stride, const fade_cf *rows, size_t m, size_t k,
                                size_t n)
{
    combine(&(combination){out, base, coefs, rows, coef_stride, m, k, n, false});
}

/* The same without a base, for rows of length 2 n whose first half is the conjugate of the second,
 * reversed. `halves` [k][n] holds the second halves; each product serves both. */
static inline void combine_mirrored(fade_cf *out, const fade_cf *coefs, const fade_cf *halves,
                                    size_t m, size_t k, size_t n)
{
    combine(&(combination){out, NULL, coefs, halves, k, m, k, n, true});
}

/* with_x[i] = the sum of rows[i] conj(x), for k rows of length n; and in the same pass with_y,
 * unless `y` is NULL. */
void correlate_twice(fade_cf *with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                     const fade_cf *y, size_t k, size_t n);

static inline void correlate_rows(fade_cf *out, const fade_cf *rows, const fade_cf *x, size_t k,
                                  size_t n)
{
    correlate_twice(out, NULL, rows, x, NULL, k, n);
}

#endif
