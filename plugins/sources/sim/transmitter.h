/* What is sent: an endless run of symbols, any of which can be asked for. */
#ifndef SIM_TRANSMITTER_H
#define SIM_TRANSMITTER_H

#include "format.h"

typedef struct sim_transmitter sim_transmitter;

/* `interferer` is NULL for the wanted signal. */
sim_transmitter *sim_transmitter_create(const sim_format *format,
                                        const sim_interferer_config *interferer, uint64_t seed,
                                        fade_error *err);
void sim_transmitter_destroy(sim_transmitter *transmitter); /* accepts NULL */
uint32_t sim_transmitter_antennas(const sim_transmitter *transmitter);
/* The mean power of a pilot or data element, summed over the antennas. */
double sim_transmitter_element_power(const sim_transmitter *transmitter);
/* The same of a received sample, in the strongest symbol. */
double sim_transmitter_sample_power(const sim_transmitter *transmitter);
/* Fills bins[tx][stride] from the format's first bin on, scaled for a unitary FFT at the receiver's
 * rate. */
fade_status sim_transmitter_symbol(sim_transmitter *transmitter, int64_t symbol, fade_cf *bins,
                                   size_t stride, fade_error *err);

#endif
