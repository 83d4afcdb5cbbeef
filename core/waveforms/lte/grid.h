/* An LTE cell as a signal that the demodulator can take. */
#ifndef CORE_WAVEFORMS_LTE_GRID_H
#define CORE_WAVEFORMS_LTE_GRID_H

#include <fadescope/lte.h>
#include <fadescope/signal.h>

enum { LTE_SUBFRAMES = 10 };

/* The middle of a cell, in units of 1 / 30.72 MHz, with the pilots of all ten subframes. */
bool describe_lte(fade_arena *arena, const fade_lte_cell *cell, uint32_t n_subcarriers,
                  fade_signal *signal);

#endif
