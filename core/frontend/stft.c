#include "stft.h"
#include "describe.h"
#include "symbol_fft.h"

#include <fadescope/dsp.h>
#include <math.h>

enum { BINS = 256 };

struct stft {
    size_t size, n_symbols, n_rx;
    fade_cf *window, *in;
    symbol_fft *fft;
};

stft *stft_create(fade_arena *arena, size_t block_samples, uint32_t n_rx, fade_signal *signal)
{
    size_t size = BINS;
    while (size > block_samples) {
        size /= 2;
    }
    signal->fft_size = signal->n_subcarriers = (uint32_t)size;
    signal->n_symbols = (uint32_t)(block_samples / size);
    stft *b = fade_arena_alloc(arena, 1, sizeof *b);
    fade_cf *window = fade_arena_alloc(arena, size, sizeof *window);
    fade_cf *in = fade_arena_alloc(arena, size * n_rx, sizeof *in);
    if (arena->failed || !describe_plain_grid(arena, signal, 0)) {
        return NULL;
    }
    /* A Tukey window of unit mean power: its leakage falls as fast as Hann's, and its flat half
     * wastes fewer samples. */
    for (size_t i = 0; i < size; i++) {
        const double edge = fmin((double)i, (double)(size - i)) / (double)size;
        const double taper = pow(sin(2 * FADE_PI * fmin(edge, 0.25)), 2);
        window[i] = (float)(taper * sqrt(16 / (11.0 * (double)size)));
    }
    *b = (stft){
        size, signal->n_symbols, n_rx, window, in, symbol_fft_create(size, signal->bins, size)};
    return b->fft ? b : NULL;
}

void stft_run(stft *b, samples *s, int64_t first, size_t from, size_t to, fade_cf *grid)
{
    for (size_t symbol = from; symbol < to; symbol++) {
        samples_read(s, first + (int64_t)(symbol * b->size), b->size, b->window, b->in, b->size);
        for (size_t rx = 0; rx < b->n_rx; rx++) {
            symbol_fft_run(b->fft, b->in + rx * b->size, NULL,
                           grid + (rx * b->n_symbols + symbol) * b->size);
        }
    }
}

void stft_destroy(stft *b)
{
    if (b) {
        symbol_fft_destroy(b->fft);
    }
}
