/* Measures the radios' own frequency response from frames that came through a cable. */
#ifndef CORE_CALIBRATION_THROUGH_H
#define CORE_CALIBRATION_THROUGH_H

#include "calibration.h"

#include <fadescope/frame.h>

typedef struct through_meter through_meter;

/* For one stream of frames, whose band is centred `centre_hz` from the capture's centre. It takes
 * the first transmitting antenna. */
through_meter *through_meter_create(const fade_layout *layout, double centre_hz, fade_error *err);
void through_meter_add(through_meter *t, const fade_frame *frame);
uint64_t through_meter_frames(const through_meter *t);
/* Sets the response of `out`, which has its n_channels. `channel_of` has an entry for each antenna.
 * FADE_AGAIN says that the frames do not agree. */
fade_status through_meter_solve(const through_meter *t, const uint32_t *channel_of,
                                calibration *out, const fade_log *log, fade_error *err);
void through_meter_destroy(through_meter *t); /* accepts NULL */

#endif
