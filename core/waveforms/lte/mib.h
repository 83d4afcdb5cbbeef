/* Receiving LTE's master information block from subframe 0. */
#ifndef CORE_WAVEFORMS_LTE_MIB_H
#define CORE_WAVEFORMS_LTE_MIB_H

#include <fadescope/lte.h>

typedef struct mib_decoder mib_decoder;

/* For grids of this many subcarriers and antennas. NULL when out of memory. */
mib_decoder *mib_create(const fade_lte_cell *cell, uint32_t n_subcarriers, uint32_t n_rx);
void mib_destroy(mib_decoder *m); /* accepts NULL */

/* Takes one radio frame's share through `channel` [port][rx][symbol][subcarrier]. */
void mib_receive(mib_decoder *m, uint32_t ports, const fade_cf *received, const fade_cf *channel);
/* The cell's resource blocks, or 0 when the CRC fails. With `combine` it adds the share received
 * before the last, which must be the previous radio frame's. */
uint32_t mib_decode(mib_decoder *m, bool combine);
/* The last share's error power, with each element weighted by its channel's power. It is taken
 * against the decoded bits, so it is NaN unless mib_decode has just succeeded. */
double mib_error_power(mib_decoder *m);

#endif
