/* From a waveform's keys to its signal, and from a signal to the layout that plugins see. */
#ifndef CORE_FRONTEND_DESCRIBE_H
#define CORE_FRONTEND_DESCRIBE_H

#include "settings/settings.h"

#include <fadescope/lte.h>

/* Fills in the defaults that depend on other keys. `map` is for the messages. */
fade_status describe_waveform(fade_arena *arena, waveform_settings *w, const node *map,
                              fade_signal *signal, fade_error *err);
/* An ofdm signal's sizes and pilots, from a built-in pattern or a file. */
fade_status describe_pilots(fade_arena *arena, waveform_settings *w, const node *map,
                            fade_signal *signal, fade_error *err);
/* Gives a signal that has its sizes and pilots its bins, prefixes and data elements. */
bool describe_plain_grid(fade_arena *arena, fade_signal *signal, uint32_t prefix);

enum { LTE_SUBFRAMES = 10, LTE_BODY = 2048 };

/* The usual transform for a cell of this width. */
uint32_t lte_fft_size(uint32_t prb);
/* The middle of a cell, in units of 1 / 30.72 MHz, with the pilots of all ten subframes. */
bool describe_lte(fade_arena *arena, const fade_lte_cell *cell, uint32_t n_subcarriers,
                  fade_signal *signal);

/* Samples in a frame, at the signal's own rate. */
double signal_frame_length(const fade_signal *signal);
/* All but carrier and positions. `rate_hz` is the one that the signal's sizes count in. */
bool describe_layout(fade_arena *arena, const fade_signal *signal, const waveform_settings *w,
                     double rate_hz, uint32_t n_rx, fade_layout *layout);
fade_status check_grid_size(uint64_t n_tx, uint64_t n_rx, uint64_t n_symbols,
                            uint64_t n_subcarriers, fade_error *err);

#endif
