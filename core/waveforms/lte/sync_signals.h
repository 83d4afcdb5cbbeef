/* Cells that the primary and secondary sync signals suggest, in the middle 1.92 MHz. */
#ifndef CORE_WAVEFORMS_LTE_SYNC_SIGNALS_H
#define CORE_WAVEFORMS_LTE_SYNC_SIGNALS_H

#include "cell_search.h"

#define LTE_NARROW_HZ 1.92e6
/* How far from its centre the narrow copy still holds the sync signals whole. */
#define SYNC_REACH_HZ 100e3
enum { MAX_SYNC_CANDIDATES = 12 };

typedef struct {
    fade_lte_cell cell; /* without prb and ports */
    double start_s;     /* of a subframe 0, within 10 ms after the search's first sample */
    double cfo_hz, statistic;
} sync_candidate;

/* Fills up to MAX_SYNC_CANDIDATES, one for each identity. Returns how many, or -1 when out of
 * memory. */
int32_t lte_find_sync_candidates(const search *s, const cell_query *query, double centre_hz,
                                 sync_candidate *candidates);

#endif
