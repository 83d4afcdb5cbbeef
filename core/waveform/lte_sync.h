/* Cells that the primary and secondary sync signals suggest, in the middle 1.92 MHz. */
#ifndef CORE_WAVEFORM_LTE_SYNC_H
#define CORE_WAVEFORM_LTE_SYNC_H

#include "search.h"

#define LTE_NARROW_HZ 1.92e6
enum { MAX_SUSPECTS = 12 };

typedef struct {
    fade_lte_cell cell; /* without prb and ports */
    double start_s;     /* of a subframe 0, within 10 ms after the search's first sample */
    double cfo_hz, clarity;
} suspect;

/* Fills up to MAX_SUSPECTS, one for each identity. Returns how many, or -1 when out of memory. */
int32_t lte_find_suspects(const search *s, const finding *known, suspect *suspects);

#endif
