#include "spectrum.h"

#include <math.h>

enum { TRANSFORMS = 8, MEMORY = 12 };

static void transform(spectrum *s)
{
    fade_cf bins[SPECTRUM_POINTS];
    fade_fft_run(s->fft, s->gathered, bins);
    if (!isfinite(fade_energy(bins, SPECTRUM_POINTS))) {
        return;
    }
    s->n_averaged += s->n_averaged < MEMORY;
    for (size_t k = 0; k < SPECTRUM_POINTS; k++) {
        const float power = fade_power(bins[(k + SPECTRUM_POINTS / 2) % SPECTRUM_POINTS]);
        s->power[k] =
            s->n_averaged > 1 ? s->power[k] + (power - s->power[k]) / (float)s->n_averaged : power;
    }
}

bool spectrum_add(spectrum *s, const fade_block *block, uint32_t channel, bool swap_iq,
                  float db[SPECTRUM_POINTS])
{
    s->fft = s->fft ? s->fft : fade_fft_create(SPECTRUM_POINTS, FADE_FFT_FORWARD);
    s->n_averaged = channel == s->channel ? s->n_averaged : 0;
    s->channel = channel;
    uint32_t done = 0;
    for (size_t i = 0; s->fft && i < block->n_samples && done < TRANSFORMS; i++) {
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
    s->filled = done ? 0 : s->filled;
    for (size_t k = 0; done && k < SPECTRUM_POINTS; k++) {
        db[k] = 10 * log10f(s->power[k] + 1e-30F);
    }
    return done > 0;
}

void spectrum_free(spectrum *s)
{
    fade_fft_destroy(s->fft);
}
