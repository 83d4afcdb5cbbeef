/* A reference that comes at irregular times, or too seldom to be tracked. Each occurrence is a
 * frame, moved in delay and turned in phase to match those before it. */
#ifndef CORE_WAVEFORMS_SOUNDING_BURSTS_H
#define CORE_WAVEFORMS_SOUNDING_BURSTS_H

#include "acquisition.h"

typedef struct bursts bursts;

/* Both must outlive it. NULL when out of memory. */
bursts *bursts_create(const sounder *s, sounding_signal *found);
void bursts_destroy(bursts *b); /* accepts NULL */
/* Sends the occurrences that start in from..until, out of the samples first..first + count. Returns
 * FADE_END, having sent none, when the signal has to be acquired again. */
fade_status bursts_read(bursts *b, int64_t first, size_t count, int64_t from, int64_t until,
                        fade_error *err);

#endif
