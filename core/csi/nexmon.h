/* Nexmon sends a datagram for each core and stream. This gathers them into packets. */
#ifndef CSI_NEXMON_H
#define CSI_NEXMON_H

#include "reader.h"

enum { NEXMON_MAX_BINS = 512, NEXMON_ID_BYTES = 8 };

typedef struct {
    uint32_t chains;             /* a bit for each 4 * core + stream that has come */
    uint32_t last_chains;        /* of the packet before */
    uint8_t id[NEXMON_ID_BYTES]; /* the sender and sequence number */
    uint16_t chanspec;
    card_kind card;
    int64_t time_ns;
    double rssi_dbm;
    fade_cf bins[MAX_CHAINS * MAX_CHAINS][NEXMON_MAX_BINS];
} nexmon_packet;

/* FADE_OK when the datagram starts a new packet, and so the one before is the reader's snapshot. */
fade_status nexmon_take(reader *r, nexmon_packet *n, const uint8_t *datagram, size_t size,
                        int64_t time_ns);
/* Publishes what has been gathered; FADE_AGAIN if that is nothing. */
fade_status nexmon_flush(reader *r, nexmon_packet *n);

#endif
