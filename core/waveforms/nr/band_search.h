/* Looks for the PSS at every frequency of the capture at once. */
#ifndef CORE_WAVEFORMS_NR_BAND_SEARCH_H
#define CORE_WAVEFORMS_NR_BAND_SEARCH_H

#include "candidates.h"
#include "frontend/samples.h"

typedef struct band_search band_search;

/* Within `max_cfo_hz` of the raster it takes weaker candidates, unless `carrier_hz` is NaN.
 * `input` must outlive it. NULL when out of memory. */
band_search *band_search_create(samples *input, uint32_t numerology, double carrier_hz,
                                double max_cfo_hz);
/* For a PSS that starts in first..end. The input's levels must have been surveyed. */
void band_search_run(band_search *b, int64_t first, int64_t end, candidate_list *list);
void band_search_destroy(band_search *b); /* accepts NULL */

#endif
