/* Cancels the reference signals of other cells where they fall on those of the cell that is
 * followed. That happens for one neighbour in three, in a network that keeps its subframes in step.
 * Their sequence repeats with ours, so no averaging removes it. */
#ifndef CORE_WAVEFORMS_LTE_NEIGHBOURS_H
#define CORE_WAVEFORMS_LTE_NEIGHBOURS_H

#include <fadescope/lte.h>

typedef struct neighbours neighbours;

/* `n_subcarriers` is the grid's, which may be less than the cell's. NULL when out of memory. */
neighbours *neighbours_create(const fade_lte_cell *cell, uint32_t n_subcarriers, uint32_t n_rx);
void neighbours_destroy(neighbours *n); /* accepts NULL */
/* `grid` is [rx][symbol][subcarrier]. Returns whether it took anything away. */
bool neighbours_cancel(neighbours *n, uint32_t subframe, fade_cf *grid);

#endif
