/* What the files of the ofdm waveform share. */
#ifndef CORE_WAVEFORMS_OFDM_OFDM_H
#define CORE_WAVEFORMS_OFDM_OFDM_H

#include "frontend/search.h"
#include "waveforms/waveform.h"

typedef struct {
    const char *pilots;
    int64_t fft_size, cp_length, subcarriers, symbols, antennas, pilot_spacing, pilot_interval;
    int64_t cell_prb, prb, first_prb;
    int32_t prefix;
} ofdm_keys;

/* The signal's sizes and pilots, from a built-in pattern or a file. */
fade_status describe_pilots(fade_arena *arena, ofdm_keys *w, const node *map, fade_signal *signal,
                            fade_error *err);
search_method search_ofdm;

#endif
