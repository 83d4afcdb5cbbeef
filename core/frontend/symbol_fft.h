/* An FFT that writes only the used bins, already rotated, into the grid. With AVX2 or more, and a
 * size of 64 times a product of twos, threes and fives, it does so as it goes. Otherwise FFTW
 * transforms, and a second pass picks the bins. */
#ifndef CORE_FRONTEND_SYMBOL_FFT_H
#define CORE_FRONTEND_SYMBOL_FFT_H

#include <fadescope/base.h>

typedef struct symbol_fft symbol_fft;

/* `bins` ascend, from -size / 2 or more, over at most `size`; NULL means those from 0. Returns NULL
 * when out of memory. */
symbol_fft *symbol_fft_create(size_t size, const int32_t *bins, size_t count);
/* out[k] = the transform at bins[k], times rotations[bins[k] - bins[0]] unless that is NULL. */
void symbol_fft_run(symbol_fft *fft, const fade_cf *in, const fade_cf *rotations, fade_cf *out);
void symbol_fft_destroy(symbol_fft *fft); /* accepts NULL */

#endif
