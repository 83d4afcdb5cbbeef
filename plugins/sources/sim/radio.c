#include "radio.h"

#include <fadescope/dsp.h>

#include <math.h>

enum { USUAL_ORDER = 5 }; /* of the baseband filters in common tuners */

fade_status sim_radio_init(sim_radio *radio, const sim_radio_config *config, fade_error *err)
{
    *radio = (sim_radio){.port_skew_s = config->port_skew_s};
    if (isnan(config->filter_hz)) {
        return config->filter_order == FADE_ABSENT && isnan(config->filter_ripple_db)
                   ? FADE_OK
                   : fade_error_set(err, FADE_ERR_RANGE,
                                    "filter_order and filter_ripple_db need filter_hz");
    }
    const uint32_t n = radio->n_poles =
        config->filter_order == FADE_ABSENT ? USUAL_ORDER : (uint32_t)config->filter_order;
    /* Butterworth's poles lie on a circle, and Chebyshev's on an ellipse with these half axes. */
    const double shape = asinh(1 / sqrt(pow(10, config->filter_ripple_db / 10) - 1)) / n;
    const double real_hz = config->filter_hz * (isnan(shape) ? 1 : sinh(shape));
    const double imaginary_hz = config->filter_hz * (isnan(shape) ? 1 : cosh(shape));
    for (uint32_t i = 0; i < n; i++) {
        const double angle_rad = FADE_PI * (i + 0.5) / n;
        radio->poles_hz[i] = CMPLX(-real_hz * sin(angle_rad), imaginary_hz * cos(angle_rad));
        radio->filter_delay_s -= creal(1 / radio->poles_hz[i]) / (2 * FADE_PI);
    }
    return FADE_OK;
}

bool sim_radio_is_ideal(const sim_radio *radio)
{
    return radio->n_poles == 0 && radio->port_skew_s == 0;
}

fade_cf sim_radio_response(const sim_radio *radio, uint32_t tx, double freq_hz)
{
    double complex response =
        fade_turn(freq_hz * (radio->filter_delay_s - tx * radio->port_skew_s));
    for (uint32_t i = 0; i < radio->n_poles; i++) {
        response *= radio->poles_hz[i] / (radio->poles_hz[i] - CMPLX(0.0, freq_hz));
    }
    return (fade_cf)response;
}
