/* What is sent: an endless run of symbols, any of which can be asked for. */
#ifndef SIM_TRANSMITTER_H
#define SIM_TRANSMITTER_H

#include "format.h"

/* Each kind of transmitter starts with this. */
typedef struct sim_transmitter sim_transmitter;
struct sim_transmitter {
    const sim_format *format;
    uint32_t n_tx;
    /* Summed over the antennas: the mean power of a pilot or data element, and that of a received
     * sample while it sends. */
    double element_power, sample_power;
    /* Adds `scale` times the symbol to bins[tx][stride], from the format's first bin on. */
    fade_status (*add_symbol)(sim_transmitter *t, int64_t symbol, float scale, fade_cf *bins,
                              size_t stride, fade_error *err);
    /* The first symbol from this one on that is not silent. NULL if it never pauses. */
    int64_t (*next_sent)(const sim_transmitter *t, int64_t symbol);
    void (*destroy)(sim_transmitter *t);
};

/* Frames of pilots and data without a pause. `interferer` is NULL for the wanted signal. */
sim_transmitter *sim_frames_create(const sim_format *format, const sim_emitter_config *interferer,
                                   uint64_t seed, fade_error *err);

/* Wi-Fi stations and NR beams, which count from 0 and take turns. The first function of each pair
 * fills in the format's signal. */
fade_status sim_wifi_describe(sim_format *format, const sim_config *config, fade_arena *arena,
                              fade_error *err);
sim_transmitter *sim_wifi_create(const sim_format *format, const sim_config *config,
                                 uint32_t station, uint64_t seed, fade_error *err);
fade_status sim_nr_describe(sim_format *format, const sim_config *config, fade_arena *arena,
                            fade_error *err);
sim_transmitter *sim_nr_create(const sim_format *format, const sim_config *config, uint32_t beam,
                               fade_error *err);

/* Fills bins[tx][stride] as the radios pass them on, scaled for a unitary FFT at the receiver's
 * rate. */
fade_status sim_transmitter_symbol(sim_transmitter *transmitter, int64_t symbol, fade_cf *bins,
                                   size_t stride, fade_error *err);

/* Bursts of `length` symbols, one in each period, of which number 0 starts at symbol `first`. */
typedef struct {
    int64_t first, length, period;
} sim_schedule;

/* The number of the last burst that starts by `symbol`, and how far into it that symbol is. */
int64_t sim_schedule_burst(const sim_schedule *schedule, int64_t symbol, int64_t *within);
int64_t sim_schedule_next(const sim_schedule *schedule, int64_t symbol);

#endif
