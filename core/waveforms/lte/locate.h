/* Where in a wide capture there may be a cell. */
#ifndef CORE_WAVEFORMS_LTE_LOCATE_H
#define CORE_WAVEFORMS_LTE_LOCATE_H

#include "frontend/samples.h"

/* As a descriptor's `locate`. Each offset is within the cell search's reach of the cell. */
size_t lte_locate(samples *input, double carrier_hz, double *offsets_hz, size_t most);

#endif
