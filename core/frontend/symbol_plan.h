/* What symbol_fft.c prepares for symbol_passes.c. */
#ifndef CORE_FRONTEND_SYMBOL_PLAN_H
#define CORE_FRONTEND_SYMBOL_PLAN_H

#include "symbol_fft.h"

#include <fadescope/dsp.h>

enum { MAX_PASSES = 8, UNUSED = -1, PARTLY_USED = -2 };

/* Where a bin, or a row of them, lies in the output and in the rotations. */
typedef struct {
    int32_t out, rotation;
} place;

/* Neighbouring bins that are taken from `spare`: all of FFTW's, or those that share their row with
 * unused ones. */
typedef struct {
    place place;
    size_t bin, count;
} strays;

/* A row is `lanes` real parts, and then as many imaginary ones. */
struct symbol_fft {
    fade_arena arena;
    fade_fft *general; /* NULL unless there are no passes */
    size_t size, lanes, n_rows, n_passes, n_used, n_strays;
    size_t radices[MAX_PASSES]; /* of the passes down the columns */
    uint32_t *reversed;         /* where each butterfly of the first pass puts its rows */
    fade_cf *twiddles;          /* radix - 1 for each place in a block, pass after pass */
    /* The last pass's twiddles are products of these two, since a full table would fill the cache.
     */
    float *lane_twiddles;    /* [column] rows */
    fade_cf *group_twiddles; /* [n_rows / lanes][column] */
    place *places;           /* [n_rows] */
    strays *strays;
    float *rows;           /* [n_rows] rows */
    fade_cf *spare, *ones; /* [size] */
};

void symbol_passes_avx2(const symbol_fft *fft, const fade_cf *in, const fade_cf *rotations,
                        fade_cf *out);
void symbol_passes_avx512(const symbol_fft *fft, const fade_cf *in, const fade_cf *rotations,
                          fade_cf *out);

#endif
