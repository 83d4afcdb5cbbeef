/* The input's power spectrum, as the mean over each update of the screen. */
#ifndef TUI_SPECTRUM_H
#define TUI_SPECTRUM_H

#include "view_model.h"

#include <fadescope/dsp.h>

typedef struct {
    fade_fft *fft;
    float power[SPECTRUM_POINTS];
    uint32_t channel, filled, n_summed;
    fade_cf gathered[SPECTRUM_POINTS];
} spectrum;

/* Takes a few transforms' worth of one channel from the start of each block. */
void spectrum_add(spectrum *s, const fade_block *block, uint32_t channel, bool swap_iq);
/* Gives the mean since the last call. False, with `db` untouched, if too little has come. */
bool spectrum_take(spectrum *s, float db[SPECTRUM_POINTS]);
void spectrum_free(spectrum *s);

#endif
