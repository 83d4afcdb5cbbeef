#include "validity.h"

#include "system/files.h"

#include <math.h>
#include <stdlib.h>

fade_status held_calibration_load(const char *path, const held_calibration *before,
                                  held_calibration *held, fade_error *err)
{
    *held = (held_calibration){0};
    if (!path) {
        return FADE_OK;
    }
    held->stamp = file_stamp(path);
    held->values = calloc(1, sizeof *held->values);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the calibration");
    if (!held->values || calibration_load(path, held->values, err) != FADE_OK) {
        held_calibration_free(held);
        return FADE_ERR_RANGE;
    }
    held->state = before->stamp == held->stamp ? before->state : CALIBRATION_GOOD;
    return FADE_OK;
}

void held_calibration_free(held_calibration *held)
{
    if (held->values) {
        calibration_clear(held->values);
    }
    free(held->values);
    *held = (held_calibration){0};
}

void held_calibration_check(held_calibration *held, uint64_t tuning_id, bool retuned,
                            double rate_hz, double carrier_hz, const event_sink *to)
{
    const calibration *c = held->values;
    if (held->state != CALIBRATION_GOOD) {
        return;
    }
    /* A retune changes the phases between receivers, of which one receiver has none. */
    const bool new_phases =
        c->n_channels > 1 && (c->tuning_id && tuning_id ? c->tuning_id != tuning_id : retuned);
    if (c->n_points && !calibration_response_fits(c, rate_hz, carrier_hz)) {
        held->state = CALIBRATION_STALE;
        send_event(to, "warning", json_pack("{ss}", "kind", "stale_calibration"),
                   "the through calibration holds for %.9g MS/s at %.9g MHz, and the input has "
                   "%.9g MS/s at %.9g MHz; it is not applied",
                   c->sample_rate_hz / 1e6, c->carrier_hz / 1e6, rate_hz / 1e6, carrier_hz / 1e6);
    } else if (new_phases || fabs(c->carrier_hz - carrier_hz) > 1) {
        held->state = CALIBRATION_STALE;
        send_event(to, "warning", json_pack("{ss}", "kind", "stale_calibration"),
                   "the calibration is stale, since the radio was retuned or restarted; there are "
                   "no bearings until `fadescope calibrate` renews it");
    }
}
