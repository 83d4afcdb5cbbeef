#include "spectrum.h"

#include <math.h>

/* Fewer would show mostly their own scatter, and more would cost a fast stream time. */
enum { PER_BLOCK = 4, FEWEST_SUMMED = 4, MOST_SUMMED = 128 };

static void transform(spectrum *s)
{
    fade_cf bins[SPECTRUM_POINTS];
    fade_fft_run(s->fft, s->gathered, bins);
    if (!isfinite(fade_energy(bins, SPECTRUM_POINTS))) {
        return;
    }
    for (size_t k = 0; k < SPECTRUM_POINTS; k++) {
        const float power = fade_power(bins[(k + SPECTRUM_POINTS / 2) % SPECTRUM_POINTS]);
        s->power[k] = (s->n_summed ? s->power[k] : 0) + power;
    }
    s->n_summed++;
}

void spectrum_add(spectrum *s, const fade_block *block, uint32_t channel, bool swap_iq)
{
    s->fft = s->fft ? s->fft : fade_fft_create(SPECTRUM_POINTS, FADE_FFT_FORWARD);
    s->n_summed = channel == s->channel ? s->n_summed : 0;
    s->filled = channel == s->channel && !(block->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED))
                    ? s->filled
                    : 0;
    s->channel = channel;
    uint32_t done = 0;
    for (size_t i = 0;
         s->fft && i < block->n_samples && done < PER_BLOCK && s->n_summed < MOST_SUMMED; i++) {
        /* A Hann window, scaled so that a full-scale tone reads 0 dB. */
        fade_cf *value = &s->gathered[s->filled];
        block_to_floats(block, i * block->n_channels + channel, 1, value);
        *value = swap_iq ? conjf(*value) : *value;
        *value *=
            (1 - cosf(2 * (float)FADE_PI * (float)s->filled / SPECTRUM_POINTS)) / SPECTRUM_POINTS;
        if (++s->filled == SPECTRUM_POINTS) {
            transform(s);
            s->filled = 0;
            done++;
        }
    }
}

bool spectrum_take(spectrum *s, float db[SPECTRUM_POINTS])
{
    if (s->n_summed < FEWEST_SUMMED) {
        return false;
    }
    for (size_t k = 0; k < SPECTRUM_POINTS; k++) {
        db[k] = 10 * log10f(s->power[k] / (float)s->n_summed + 1e-30F);
    }
    s->n_summed = 0;
    return true;
}

void spectrum_free(spectrum *s)
{
    fade_fft_destroy(s->fft);
}
