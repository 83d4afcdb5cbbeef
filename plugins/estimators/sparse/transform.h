/* Correlates a pattern's pilots with evenly spaced delays, by FFT.
 *
 * The pilots are split into combs of one spacing, each with an offset of its own: LTE has two,
 * since it skips DC. That keeps the FFTs as short as the pilots are few, on any frequencies. */
#ifndef SPARSE_TRANSFORM_H
#define SPARSE_TRANSFORM_H

#include "snapshots.h"

#include <fadescope/dsp.h>

typedef struct pattern_combs pattern_combs;

/* Delay m of `size` is first_s + m / (size * step_hz). */
typedef struct {
    size_t size;
    double first_s, step_hz;
    double tolerance; /* how far a pilot may lie from its comb, in steps */
    pattern_combs *combs;
    fade_fft *fft;
    fade_cf *in, *out;
} transform;

/* Fill in the first four fields before. Returns false when out of memory. */
bool transform_open(transform *t, const snapshots *l, fade_arena *arena);
void transform_close(transform *t);
/* out[m] = sum over pilots i of amplitude_i values_i exp(+j 2 pi f_i delay_m). */
void transform_run(transform *t, const snapshots *l, size_t pattern_index, const fade_cf *values,
                   fade_cf *out);

#endif
