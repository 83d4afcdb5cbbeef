/* From a packet's symbols to soft bits: maximal-ratio combining, and loops that follow the
 * carrier's phase and the sample clock through the packet. */
#ifndef CORE_WAVEFORMS_WIFI_EQUALISER_H
#define CORE_WAVEFORMS_WIFI_EQUALISER_H

#include "symbols.h"

enum {
    WIFI_MAX_SUBCARRIER_BITS = 6,
    WIFI_ERASED = WIFI_MAX_SUBCARRIER_BITS * WIFI_ROW, /* the place of a punctured bit */
    WIFI_MAX_DATA_BITS = 260,                          /* in a symbol */
};

typedef struct {
    wifi_symbols *symbols;
    uint8_t polarity[FADE_WIFI_SCRAMBLER_PERIOD];
    fade_cf *taps;              /* [rx][row] */
    float confidence[WIFI_ROW]; /* each subcarrier's SNR over the mean */
    float offsets[WIFI_ROW];    /* its number */
    float rotor_re[WIFI_ROW], rotor_im[WIFI_ROW];
    double phase_rad, phase_step_rad, slope_step_rad;

    /* The last symbol. */
    float re[WIFI_ROW], im[WIFI_ROW];
    int16_t soft[WIFI_ERASED + 1]; /* [bit][row] */
    float power_re, power_im;      /* the mean powers of the two axes; together about 1 */
    float pilot_level;             /* about 1 while the packet lasts */
} wifi_equaliser;

/* The caller checks the arena. */
void wifi_equaliser_init(wifi_equaliser *e, wifi_symbols *symbols, fade_arena *arena);
/* Starts from the channel of the packet that the symbols are tuned to: rows `stride` apart. */
void wifi_equaliser_start(wifi_equaliser *e, const fade_cf *channel, size_t stride);
/* Equalises the symbol whose window starts at `position`. `nth` counts symbols with pilots from
 * L-SIG, and `rotation` is how far HT has rotated them. */
void wifi_equaliser_read(wifi_equaliser *e, int64_t position, size_t nth, size_t rotation);
/* Gives that symbol's soft bits, and lets the loops learn from its decisions. `quadrature` is for
 * BPSK on the imaginary axis. */
void wifi_equaliser_demap(wifi_equaliser *e, uint32_t subcarrier_bits, bool quadrature);
/* For each of a symbol's coded bits before puncturing, its place in `soft`. */
void wifi_soft_places(const fade_wifi_mode *mode, bool ht, uint16_t *places);

#endif
