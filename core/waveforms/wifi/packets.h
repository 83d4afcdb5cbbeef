/* From samples to packets, in order. It decides only by the samples' positions, so how they were
 * cut into blocks changes nothing. */
#ifndef CORE_WAVEFORMS_WIFI_PACKETS_H
#define CORE_WAVEFORMS_WIFI_PACKETS_H

#include "frontend/samples.h"
#include "packet.h"

typedef struct wifi_packets wifi_packets;

/* `input` must outlive it. */
wifi_packets *wifi_packets_create(samples *input, fade_error *err);
void wifi_packets_destroy(wifi_packets *r); /* accepts NULL */
/* The input has restarted. */
void wifi_packets_restart(wifi_packets *r);
/* The next packet, whose samples are held until the next call; NULL when it needs more. `last` says
 * that no more samples will follow these. Never allocates. */
const wifi_packet *wifi_packets_next(wifi_packets *r, bool last);
/* Input samples for each of a packet's positions. */
double wifi_packets_ratio(const wifi_packets *r);
/* Data symbols decoded so far, which is most of the work. */
uint64_t wifi_packets_symbols(const wifi_packets *r);

#endif
