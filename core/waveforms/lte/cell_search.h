/* Finding LTE cells. */
#ifndef CORE_WAVEFORMS_LTE_CELL_SEARCH_H
#define CORE_WAVEFORMS_LTE_CELL_SEARCH_H

#include "frontend/search.h"

#include <fadescope/lte.h>
#include <fadescope/param.h>

enum { MAX_CELLS = 8 };

typedef struct {
    int64_t cell_id, prb, ports, cells;
    bool cancel_neighbours;
} lte_keys;

typedef struct {
    uint32_t cell_id;
    double power_db; /* against the chosen cell */
} other_cell;

typedef struct {
    timing where; /* of a subframe 0 */
    fade_lte_cell cell;
    other_cell others[MAX_CELLS];
    uint32_t n_others;
} acquisition;

typedef struct {
    lte_keys keys; /* cell_id, prb and ports, where they are given */
    /* Not NULL: look only for that cell near that carrier offset, which is much quicker. */
    const acquisition *known;
    uint32_t followed[MAX_CELLS], n_followed; /* identities to pass over */
} cell_query;

/* Returns as a search_method does. */
fade_status search_lte(const search *s, const cell_query *query, acquisition *found,
                       fade_error *err);

#endif
