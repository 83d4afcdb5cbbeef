/* Decodes a packet's signal fields and its data. No payload outlasts a call. */
#ifndef CORE_WAVEFORMS_WIFI_DECODER_H
#define CORE_WAVEFORMS_WIFI_DECODER_H

#include "symbols.h"

/* The header and the HT-LTFs end within this many samples of the packet's window. */
enum { WIFI_HEADER_REACH = WIFI_AT_HT_TRAINING + (FADE_WIFI_MAX_CHAINS + 1) * WIFI_SYMBOL };

typedef struct wifi_decoder wifi_decoder;

/* The caller checks the arena. */
wifi_decoder *wifi_decoder_create(wifi_symbols *symbols, fade_arena *arena);
/* Fills the header and `ht_channel`, and refines the carrier offset. False if L-SIG is bad. */
bool wifi_decode_header(wifi_decoder *d, wifi_packet *packet);
/* For a decodable packet: sets its FCS and address from the symbols that start before `limit`.
 * Returns how many it went through, which are few once the signal has gone. */
size_t wifi_decode_data(wifi_decoder *d, wifi_packet *packet, int64_t limit);

#endif
