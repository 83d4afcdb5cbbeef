/* Vectors as short as the array, in double. */
#ifndef MUSIC_ALGEBRA_H
#define MUSIC_ALGEBRA_H

#include <fadescope/base.h>

enum { MAX_WAVES = 16 }; /* keeps the fit's matrices on the stack */

static inline double squared(double complex z)
{
    return creal(z) * creal(z) + cimag(z) * cimag(z);
}

/* a^H b */
static inline double complex inner(const double complex *a, const double complex *b, size_t n)
{
    double re = 0, im = 0;
    for (size_t i = 0; i < n; i++) {
        re += creal(a[i]) * creal(b[i]) + cimag(a[i]) * cimag(b[i]);
        im += creal(a[i]) * cimag(b[i]) - cimag(a[i]) * creal(b[i]);
    }
    return CMPLX(re, im);
}

static inline double length_squared(const double complex *a, size_t n)
{
    return creal(inner(a, a, n));
}

/* Takes from v its parts along `count` orthonormal vectors, and stores them if `parts` is given. */
static inline void project_out(const double complex *basis, size_t count, size_t n,
                               double complex *v, double complex *parts)
{
    for (size_t k = 0; k < count; k++) {
        const double complex part = inner(basis + k * n, v, n);
        for (size_t i = 0; i < n; i++) {
            v[i] -= part * basis[k * n + i];
        }
        if (parts) {
            parts[k] = part;
        }
    }
}

#endif
