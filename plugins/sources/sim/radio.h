/* What the radios add to the channel: a low-pass filter, and skew between the transmit antennas. */
#ifndef SIM_RADIO_H
#define SIM_RADIO_H

#include "config.h"

enum { SIM_MAX_POLES = 16 };

typedef struct {
    uint32_t n_poles;
    double complex poles_hz[SIM_MAX_POLES];
    double
        filter_delay_s; /* at the carrier. It is taken out, so that the paths keep their delays */
    double port_skew_s;
} sim_radio;

fade_status sim_radio_init(sim_radio *radio, const sim_radio_config *config, fade_error *err);
bool sim_radio_is_ideal(const sim_radio *radio);
/* From one transmit antenna; 1 at the carrier. */
fade_cf sim_radio_response(const sim_radio *radio, uint32_t tx, double freq_hz);

#endif
