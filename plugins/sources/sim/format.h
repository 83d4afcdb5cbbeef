/* The signal's place in time and frequency, which interferers share. Symbol 0 starts frame 0, and
 * those before it are negative. A tick is one of the transmitter's samples. */
#ifndef SIM_FORMAT_H
#define SIM_FORMAT_H

#include "radio.h"

#include <fadescope/lte.h>
#include <fadescope/signal.h>

typedef struct {
    fade_signal signal; /* filled in for lte, wifi and nr too, but for what they send */
    fade_lte_cell cell;
    uint32_t tdd_config;
    double rate_hz; /* of the receiver */
    double tick_hz;
    int64_t *starts; /* [symbol + 1]: the tick in a frame at which each prefix starts */
    /* The bins that the receiver's band holds, holes included. */
    int32_t first_bin;
    uint32_t n_bins;
    sim_radio radio;
    fade_cf *radio_bins; /* [tx][bin]: its response, or NULL if it is ideal */
} sim_format;

/* For a blind signal it sets only the rate and one transmit antenna. */
fade_status sim_format_init(sim_format *format, const sim_config *config, const fade_signal *signal,
                            fade_arena *arena, fade_error *err);
/* Gives the signal `count` neighbouring bins. Fails if the arena has. */
fade_status sim_format_set_bins(sim_format *format, int32_t first, uint32_t count,
                                fade_arena *arena);
/* The source's, or else the waveform's, or else 1. */
uint32_t sim_format_cell_id(const sim_format *format, const sim_config *config);
double sim_format_spacing_hz(const sim_format *format);
/* How far the band reaches from the carrier. */
double sim_format_edge_hz(const sim_format *format);
/* The phase that a delay gives each bin. */
void sim_format_delay(const sim_format *format, double delay_s, fade_cf *bins);
/* The tick at which a symbol's prefix starts, and that at which its body does. */
double sim_format_start(const sim_format *format, int64_t symbol);
double sim_format_body(const sim_format *format, int64_t symbol);
int64_t sim_format_symbol_at(const sim_format *format, double tick);

/* Rounds down, also below 0. */
static inline int64_t sim_floor_div(int64_t value, int64_t divisor)
{
    return value / divisor - (value % divisor < 0);
}

#endif
