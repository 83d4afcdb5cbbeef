/* The inner loops that go value by value. */
#ifndef JOINT_KERNELS_H
#define JOINT_KERNELS_H

#include <fadescope/base.h>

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

#endif
