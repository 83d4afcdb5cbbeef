/* One period of a sounding signal: built in, or from a file. */
#ifndef CORE_WAVEFORMS_SOUNDING_REFERENCE_H
#define CORE_WAVEFORMS_SOUNDING_REFERENCE_H

#include "config/bind.h"

#include <fadescope/signal.h>

enum { SHORTEST_REFERENCE = 32, LONGEST_REFERENCE = 1 << 17 };

typedef struct {
    /* As it is sent, with any silence, and of unit power where it is not silent. */
    const fade_cf *period;
    size_t period_length;
    /* What a receiver looks for: the first stretch of it that neither is silent nor repeats. */
    const fade_cf *samples;
    size_t length;
    double rate_hz; /* NaN unless its file says */
} sounding_reference;

typedef struct {
    const char *reference, *reference_format;
    int64_t chips, samples_per_chip, root, periods;
    double rolloff, max_delay_s, max_cfo_hz;
    int32_t sync;
    sounding_reference loaded;
} sounding_keys;

/* Fills keys->loaded. `map` is for the messages, and for the folder that a path starts from. */
fade_status reference_load(fade_arena *arena, sounding_keys *keys, const node *map,
                           fade_error *err);

/* Where the samples lie in a frame. Each of n_periods symbols is `pause` samples that are not used,
 * then a transform of `size` in which the samples start at `lead`, and wrap round if they must. */
typedef struct {
    size_t size, pause, lead, n_periods;
} period_plan;

/* Completes the signal. With `whole_band` it has every bin, as a transmitter needs, and otherwise
 * only those where the samples have power. */
bool describe_periods(fade_arena *arena, const fade_cf *values, size_t length,
                      const period_plan *plan, bool whole_band, fade_signal *signal);

#endif
