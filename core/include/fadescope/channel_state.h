/* A channel that something else measured, one snapshot at a time. See docs/channel-state.md. */
#ifndef FADESCOPE_CHANNEL_STATE_H
#define FADESCOPE_CHANNEL_STATE_H

#include <fadescope/stream.h>

#define FADE_SENDER_SIZE 32
/* Of one snapshot: tx * rx * subcarriers. */
#define FADE_MAX_SNAPSHOT_VALUES (UINT32_C(1) << 24)

/* What the host must allow for. The numbers are part of the wire format. */
typedef enum {
    /* It has a phase and timing of its own, as each Wi-Fi packet does. */
    FADE_STATE_INCOHERENT = 1,
    /* Snapshots come at uneven times. */
    FADE_STATE_UNEVEN = 2,
    /* Delays count from the moment of sending, so none is negative. */
    FADE_STATE_ABSOLUTE = 4,
    /* Snapshots are different places, and their order is no time. */
    FADE_STATE_PLACES = 8,
    /* A Wi-Fi packet: the radios' filters are in it, and perhaps the sender's cyclic shifts. */
    FADE_STATE_WIFI = 16,
    /* The card's antennas may jump against each other, by multiples of 90 or of 180 degrees. */
    FADE_STATE_QUARTER_TURNS = 32,
    FADE_STATE_HALF_TURNS = 64,
    /* The values are real, so they are magnitudes and not a channel. */
    FADE_STATE_NO_PHASE = 128,
} fade_channel_state_flag;

typedef struct fade_channel_state {
    uint32_t struct_size;
    uint32_t flags;
    uint32_t n_tx, n_rx, n_subcarriers;
    char sender[FADE_SENDER_SIZE]; /* printable ASCII, as 02:00:00:00:00:01; empty when unknown */
    const double *freqs_hz;        /* [subcarrier], from the carrier, ascending; may have holes */
    const fade_cf *values;         /* [tx][rx][subcarrier] */
    double time_s;                 /* on the source's own clock; never goes back */
    int64_t time_ns;               /* since 1970 UTC; 0 when unknown */
    double interval_s;             /* the usual time between snapshots; NaN when unknown */
    double carrier_hz;             /* NaN when unknown */
} fade_channel_state;

/* What is wrong with it, worded to follow "it has"; NULL when nothing is. Values are not read. */
FADE_EXPORT const char *fade_channel_state_fault(const fade_channel_state *state);

/* The block that a source gives for it, as number `index` of its snapshots. */
FADE_EXPORT fade_block fade_channel_state_block(const fade_channel_state *state, uint64_t index);

/* A snapshot as bytes, for the link and for recordings: docs/wire.md gives the layout. */
FADE_EXPORT size_t fade_channel_state_size(const fade_channel_state *state);
FADE_EXPORT void fade_channel_state_pack(const fade_channel_state *state, uint8_t *bytes);
/* `state` then points into `room`, which is aligned for doubles and holds at least `size` bytes. */
FADE_EXPORT fade_status fade_channel_state_unpack(const uint8_t *bytes, size_t size, void *room,
                                                  fade_channel_state *state, fade_error *err);

#endif
