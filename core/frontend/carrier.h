/* Follows the carrier by the phase between pilots on the same subcarriers at two times. */
#ifndef CORE_FRONTEND_CARRIER_H
#define CORE_FRONTEND_CARRIER_H

#include "demod.h"
#include "jumps.h"

#include <fadescope/pilots.h>

enum { MAX_PAIRS = 64 };

typedef struct {
    const fade_pilot_set *early, *late; /* the same set: this frame's against the last one's */
    fade_cf *kept;
} set_pair;

typedef struct {
    const fade_signal *signal;
    const fade_layout *layout;
    double frame_length; /* in the signal's samples */
    set_pair pairs[MAX_PAIRS];
    size_t n_pairs;
    uint64_t since_kept; /* frames */
} carrier_loop;

/* Pairs sets within a frame. If none repeats there, each of `fallback`, at most MAX_PAIRS, is
 * paired with itself a frame earlier. */
void carrier_choose_pairs(carrier_loop *c, const fade_pilots *pilots,
                          const fade_pilot_set *const *fallback, size_t n_fallback,
                          fade_arena *arena);
void carrier_next_frame(carrier_loop *c);
/* The pilots kept from the last frame no longer compare with the next one's. */
void carrier_forget(carrier_loop *c);
/* Corrects the carrier by this frame's pilots. `updates` counts the earlier corrections. */
void carrier_update(carrier_loop *c, uint64_t updates, jump_watch *jumps, timing *where);

#endif
