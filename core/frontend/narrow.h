/* A lower-rate copy of the middle of the band, for searching. */
#ifndef CORE_FRONTEND_NARROW_H
#define CORE_FRONTEND_NARROW_H

#include "samples.h"

/* out[a * count + m] is antennas[a] at position first + m * ratio, at about unit power. It is flat
 * over the middle 60% of the new rate. False when out of memory. */
bool narrow_copy(samples *s, int64_t first, double ratio, const uint32_t *antennas,
                 uint32_t n_antennas, fade_cf *out, size_t count);

#endif
