/* The input's power spectrum, smoothed over time, for the input view. */
#ifndef TUI_SPECTRUM_H
#define TUI_SPECTRUM_H

#include "view_model.h"

#include <fadescope/dsp.h>

typedef struct {
    fade_fft *fft;
    float power[SPECTRUM_POINTS];
    uint32_t channel, filled, n_averaged;
    fade_cf gathered[SPECTRUM_POINTS];
} spectrum;

/* Takes a few transforms' worth of one channel. Returns whether `db` was written. */
bool spectrum_add(spectrum *s, const fade_block *block, uint32_t channel, bool swap_iq,
                  float db[SPECTRUM_POINTS]);
void spectrum_free(spectrum *s);

#endif
