/* An FFT of a power of two that writes only the used bins, already rotated, into the grid. That
 * saves the pass over its output that FFTW needs. */
#ifndef CORE_FRONTEND_SYMBOL_FFT_H
#define CORE_FRONTEND_SYMBOL_FFT_H

#include <fadescope/base.h>

typedef struct symbol_fft symbol_fft;

/* Whether it takes this size, and is the faster on this processor. */
bool symbol_fft_suits(size_t size);
/* `bins` ascend from -size / 2 or more. Returns NULL when the arena fails. */
symbol_fft *symbol_fft_create(fade_arena *arena, size_t size, const int32_t *bins, size_t count);
/* out[k] = the transform at bins[k], times rotations[bins[k] - bins[0]]. */
void symbol_fft_run(symbol_fft *fft, const fade_cf *in, const fade_cf *rotations, fade_cf *out);

#endif
