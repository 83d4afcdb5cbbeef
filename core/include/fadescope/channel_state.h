/* One snapshot of a channel that another instrument has measured. */
#ifndef FADESCOPE_CHANNEL_STATE_H
#define FADESCOPE_CHANNEL_STATE_H

#include <fadescope/base.h>

typedef struct fade_channel_state {
    uint32_t struct_size;
    uint32_t n_rx, n_subcarriers;
    const fade_cf *values; /* [rx][subcarrier] */
} fade_channel_state;

#endif
