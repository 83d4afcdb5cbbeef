/* Finding an LTE uplink, which has no sync signal, and may be there in few subframes. */
#ifndef CORE_WAVEFORMS_OFDM_UPLINK_SEARCH_H
#define CORE_WAVEFORMS_OFDM_UPLINK_SEARCH_H

#include "uplink_users.h"

/* As a search_method. `signal` is what the users send. */
fade_status search_uplink(const ofdm_keys *w, const fade_signal *signal, const uplink_users *users,
                          const search *s, timing *found, fade_error *err);

#endif
