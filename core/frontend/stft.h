/* The short-time Fourier transform of a block of samples, as a grid. */
#ifndef CORE_FRONTEND_STFT_H
#define CORE_FRONTEND_STFT_H

#include "samples.h"

#include <fadescope/signal.h>

typedef struct stft stft;

/* Gives `signal` its sizes. The memory is the arena's. NULL when there is none. */
stft *stft_create(fade_arena *arena, size_t block_samples, uint32_t n_rx, fade_signal *signal);
/* Writes the symbols from `from` up to `to`, of the block that starts at `first`. */
void stft_run(stft *b, samples *s, int64_t first, size_t from, size_t to, fade_cf *grid);
void stft_destroy(stft *b); /* accepts NULL */

#endif
