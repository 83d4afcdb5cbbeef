/* Which users are in a subframe, and each one's channel without the others'. */
#ifndef CORE_WAVEFORMS_OFDM_UPLINK_USERS_H
#define CORE_WAVEFORMS_OFDM_UPLINK_USERS_H

#include "uplink.h"

/* The paths' centre is taken to lie this long after delay 0. */
#define UPLINK_CENTRE_S 0.5e-6

/* A subframe within any grid: element k of a symbol is at[rx * plane + symbol * width + k]. */
typedef struct {
    const fade_cf *at;
    size_t n_rx, plane, width;
} subframe_view;

typedef struct {
    uint32_t present; /* a bit for each user */
    double strength;  /* the sum of their SNRs' logarithms */
    double noise[2];  /* of one element in each slot, with all else that is no user's */
} uplink_presence;

typedef struct uplink_users uplink_users;

/* The arguments must outlive it. NULL when out of memory. */
uplink_users *uplink_users_create(const ofdm_keys *w, const fade_signal *signal, fade_arena *arena);
/* Looks at no more than `most` pilots of each row. */
uplink_presence uplink_users_find(const uplink_users *u, const subframe_view *grid,
                                  uint32_t subframe, uint32_t most);
/* For several users, whose data is of no use. Writes each one's rows without the others' into
 * symbols of its own. Returns those of `found` that are still there then. */
uint32_t uplink_users_separate(uplink_users *u, fade_cf *grid, size_t n_rx, uint32_t subframe,
                               const uplink_presence *found);
/* The symbol that gets a user's row. */
uint32_t uplink_users_symbol(const fade_signal *signal, uint32_t user, size_t row);
/* The delays at which one of several users' paths are kept. */
fade_interval uplink_users_window_s(const ofdm_keys *w);

#endif
