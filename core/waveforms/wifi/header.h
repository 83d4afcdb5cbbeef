/* The meaning of L-SIG's and HT-SIG's bits, which come with the first lowest. */
#ifndef CORE_WAVEFORMS_WIFI_HEADER_H
#define CORE_WAVEFORMS_WIFI_HEADER_H

#include "packet.h"

/* The longest that L-SIG can state, in data symbols: 4095 bytes at 6 Mbit/s, or 5.5 ms. */
enum { WIFI_MAX_SYMBOLS = 1366 };

/* False, with the format WIFI_UNREAD, when the bits are no L-SIG. */
bool wifi_header_legacy(uint32_t bits, wifi_header *h);
/* After L-SIG, for a later format of which no more is known. */
void wifi_header_other(wifi_format format, wifi_header *h);
/* After L-SIG. False, with nothing changed, when the CRC fails. */
bool wifi_header_ht(uint64_t bits, wifi_header *h);
/* NaN when it is not known. */
double wifi_header_rate_bps(const wifi_header *h);

#endif
