/* Narrow carriers that are strong enough to hide a wide signal, and their removal. */
#ifndef CORE_FRONTEND_TONES_H
#define CORE_FRONTEND_TONES_H

#include "samples.h"

/* Finds them in these samples, and has samples_read take them out from now on, over pieces of
 * `notch_length`: the notch is as wide as one bin of a transform that long. False when out of
 * memory. */
bool tones_find(samples *s, int64_t first, size_t count, size_t notch_length);

#endif
