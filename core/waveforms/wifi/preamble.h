/* From a candidate to a packet's timing, carrier offset, DC and channel. */
#ifndef CORE_WAVEFORMS_WIFI_PREAMBLE_H
#define CORE_WAVEFORMS_WIFI_PREAMBLE_H

#include "detector.h"
#include "symbols.h"

/* It reads no sample further than this before a candidate. */
enum { WIFI_PREAMBLE_REACH = 320 };

typedef enum {
    WIFI_NO_PREAMBLE,
    WIFI_WEAK_PREAMBLE, /* a packet only if L-SIG bears it out */
    WIFI_CLEAR_PREAMBLE,
} wifi_evidence;

typedef struct wifi_preamble wifi_preamble;

/* NULL when out of memory. */
wifi_preamble *wifi_preamble_create(wifi_symbols *symbols, fade_arena *arena);
void wifi_preamble_free(wifi_preamble *p); /* accepts NULL */
/* Fills the packet up to its header, and leaves the symbols tuned to it. */
wifi_evidence wifi_preamble_read(wifi_preamble *p, const wifi_candidate *candidate,
                                 wifi_packet *packet);

#endif
