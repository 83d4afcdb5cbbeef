/* An unknown signal as a grid: short windowed transforms, so that an estimator can pick a band. */
#ifndef CORE_FRONTEND_STFT_H
#define CORE_FRONTEND_STFT_H

#include "samples.h"

#include <fadescope/signal.h>

typedef struct blind blind;

/* Gives `signal` its sizes. The memory is the arena's. NULL when there is none. */
blind *blind_create(fade_arena *arena, size_t block_samples, uint32_t n_rx, fade_signal *signal);
void blind_run(blind *b, samples *s, int64_t first, fade_cf *grid);
void blind_destroy(blind *b); /* accepts NULL */

#endif
