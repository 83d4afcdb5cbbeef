/* Samples a sum of evenly spaced tones:
 *   out[n] = sum_k values[k] exp(j 2 pi (first_bin + offset + k) n / period). */
#ifndef SIM_TONES_H
#define SIM_TONES_H

#include <fadescope/base.h>

typedef struct sim_tones sim_tones;

/* A transform size of at least n that is quick with an unmeasured plan. */
size_t sim_quick_size(size_t n);

/* The period, in samples, need not be whole. Returns NULL when out of memory. */
sim_tones *sim_tones_create(int32_t first_bin, double offset, size_t n_bins, double period,
                            size_t n_samples);
/* `out` has room for n_samples, and for a period if that is more. */
void sim_tones_run(sim_tones *tones, const fade_cf *values, fade_cf *out);
void sim_tones_destroy(sim_tones *tones); /* accepts NULL */

#endif
