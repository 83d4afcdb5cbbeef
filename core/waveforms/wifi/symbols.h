/* One packet's OFDM symbols as rows, without DC and the carrier offset. */
#ifndef CORE_WAVEFORMS_WIFI_SYMBOLS_H
#define CORE_WAVEFORMS_WIFI_SYMBOLS_H

#include "baseband.h"
#include "packet.h"

typedef struct {
    wifi_baseband *baseband;
    const wifi_packet *packet;
    fade_fft *fft;
    fade_cf *mixer, *samples;
    fade_cf *rows;            /* [rx][row], of the last symbol read */
    float training[WIFI_ROW]; /* HT-LTF */
} wifi_symbols;

/* False when out of memory. */
bool wifi_symbols_init(wifi_symbols *s, wifi_baseband *baseband, fade_arena *arena);
void wifi_symbols_free(wifi_symbols *s);
/* Takes the packet's DC, gain and carrier offset. It must last while symbols are read. */
void wifi_symbols_tune(wifi_symbols *s, const wifi_packet *packet);
/* Transforms the 64 samples from `position`, and turns them back by `turns`. The carrier's phase
 * counts from the packet's window. */
void wifi_symbols_read(wifi_symbols *s, int64_t position, double turns);

/* Turns a row so that every path comes `delay_s` earlier. `out` may be `row`. */
void wifi_advance(const fade_cf *row, double delay_s, fade_cf *out);

#endif
