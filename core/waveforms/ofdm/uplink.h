/* The LTE uplink of a real cell, for `pilots: lte-uplink` with a cell_id. See docs/uplink.md. */
#ifndef CORE_WAVEFORMS_OFDM_UPLINK_H
#define CORE_WAVEFORMS_OFDM_UPLINK_H

#include "ofdm.h"

#include "frontend/follower.h"

#include <fadescope/lte.h>

enum { PRB_WIDTH = 12, UPLINK_SUBFRAMES = 10, UPLINK_MAX_PILOTS = 100 * PRB_WIDTH };

/* Sequences. */

/* `length` is a multiple of 12, and `number` is 0 or 1. */
void uplink_base_sequence(uint32_t group, uint32_t number, uint32_t length, fade_cf *out);
/* The part of a user's cyclic shift that is its own. */
uint32_t uplink_user_shift(const ofdm_keys *w, uint32_t user);
/* The standard's m: how far the control channel's resource blocks lie from the band's edges. */
uint32_t uplink_control_region(const ofdm_keys *w);
/* The pilots of one of the plan's rows. */
void uplink_reference(const ofdm_keys *w, uint32_t subframe, uint32_t user, uint32_t row,
                      fade_cf *out);

/* The signal. */

/* Refuses the keys that need a cell, where they would have no effect. */
fade_status uplink_check_keys(const ofdm_keys *w, bool is_uplink, const node *map, fade_error *err);
/* Gives a signal that has its sizes the uplink's prefixes, and bins from `first_prb` on. */
void uplink_place(const ofdm_keys *w, int64_t first_prb, fade_signal *signal);
/* Fills w->uplink, and the signal with a transmit antenna for each user. */
fade_status uplink_describe(fade_arena *arena, ofdm_keys *w, const node *map, fade_signal *signal,
                            fade_error *err);

/* Receiving. */

typedef struct uplink uplink;

/* The shape of the first stream. False when out of memory. */
bool uplink_identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     frame_shape *shape);
/* Both arguments must outlive it. */
uplink *uplink_create(const waveform_settings *w, const waveform_context *context, fade_error *err);
void uplink_destroy(uplink *u); /* accepts NULL */
/* What to restart and run. */
follower *uplink_follower(const uplink *u);

#endif
