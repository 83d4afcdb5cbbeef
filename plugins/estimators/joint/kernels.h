/* The inner loops. The matrices here are too small for BLAS to repay its packing. */
#ifndef JOINT_KERNELS_H
#define JOINT_KERNELS_H

#include <fadescope/base.h>

/* Rows are padded with zeros to whole vectors of four values. */
static inline uint32_t padded(uint32_t n)
{
    return (n + 3) & ~3U;
}

/* out[i] = exp(j 2 pi rate x[i]), to about 3e-7. */
void make_phasors(fade_cf *out, const double *x, double rate, size_t n);
/* out[i] = in[i] by[i]; `out` may be `in`. */
void scale_each(fade_cf *out, const fade_cf *in, const float *by, size_t n);
/* sum[i] += weight |z[i]|^2. */
void add_power(float *sum, const fade_cf *z, float weight, size_t n);
/* The first index of the largest of n >= 1 powers. */
void find_largest(const float *power, size_t n, size_t *index);

static inline size_t index_of_largest(const float *power, size_t n)
{
    size_t index = 0;
    find_largest(power, n, &index);
    return index;
}

/* out[m][n] = base[m][n] + coefs[m][k] rows[k][n], with n padded. `base` may be NULL or `out`. */
void combine_rows(fade_cf *out, const fade_cf *base, const fade_cf *coefs, size_t coef_stride,
                  const fade_cf *rows, size_t m, size_t k, size_t n);
/* out[i] = the sum of rows[i] conj(x), for k rows of padded length n. */
void correlate_rows(fade_cf *out, const fade_cf *rows, const fade_cf *x, size_t k, size_t n);

#endif
