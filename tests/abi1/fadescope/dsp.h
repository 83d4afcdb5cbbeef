/* Small tools that plugins share. */
#ifndef FADESCOPE_DSP_H
#define FADESCOPE_DSP_H

#include <fadescope/base.h>

static inline float fade_power(fade_cf z)
{
    return crealf(z) * crealf(z) + cimagf(z) * cimagf(z);
}

/* exp(j 2 pi turns), exact however many turns. */
FADE_EXPORT fade_cf fade_turn(double turns);
/* out[i] = exp(j 2 pi (first + i step)), vectorised, to about 1e-6. */
FADE_EXPORT void fade_ramp(fade_cf *out, size_t n, double first_turns, double step_turns);
FADE_EXPORT double fade_sinc(double x); /* sin(pi x) / (pi x) */
/* The sum of |x|^2. */
FADE_EXPORT double fade_energy(const fade_cf *x, size_t n);
/* The sum of a conj(b). */
FADE_EXPORT fade_cf fade_dot(const fade_cf *a, const fade_cf *b, size_t n);
/* out[i] = a[i] b[i]. `out` may be `a` or `b`. */
FADE_EXPORT void fade_multiply(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n);
/* Reorders `values`. NaN when n is 0. */
FADE_EXPORT double fade_median(double *values, size_t n);

typedef enum { FADE_FFT_FORWARD = -1, FADE_FFT_INVERSE = 1 } fade_fft_direction;
typedef struct fade_fft fade_fft;

/* An unscaled FFTW transform that may be planned on any thread and gives the same bits on every
 * run. Returns NULL when out of memory. */
FADE_EXPORT fade_fft *fade_fft_create(size_t size, fade_fft_direction direction);
/* `in` and `out` differ, and `in` is kept. Fastest when both are 32-byte aligned. */
FADE_EXPORT void fade_fft_run(const fade_fft *fft, const fade_cf *in, fade_cf *out);
FADE_EXPORT void fade_fft_destroy(fade_fft *fft); /* accepts NULL */
/* The smallest fast size that is at least n. */
FADE_EXPORT size_t fade_fft_size(size_t n);

/* Seeded random numbers, for simulation and tests. */
typedef struct {
    uint64_t state;
} fade_rng;

/* Different streams of one seed are independent. */
FADE_EXPORT fade_rng fade_rng_seed(uint64_t seed, uint64_t stream);
FADE_EXPORT uint64_t fade_rng_bits(fade_rng *rng);
FADE_EXPORT double fade_rng_uniform(fade_rng *rng); /* [0, 1) */
FADE_EXPORT fade_cf fade_rng_gauss(fade_rng *rng);  /* circular, of unit power */

#endif
