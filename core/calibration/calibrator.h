/* Measures the receivers' errors from one signal that all of them hear. */
#ifndef CORE_CALIBRATION_CALIBRATOR_H
#define CORE_CALIBRATION_CALIBRATOR_H

#include "calibration.h"
#include "settings/settings.h"

typedef struct calibrator calibrator;

/* For blocks like `format`. `config` must outlive it. */
calibrator *calibrator_create(const settings *config, const fade_block *format, fade_error *err);
fade_status calibrator_add(calibrator *c, const fade_block *block, fade_error *err);
/* `bearing_deg` is NaN for a source wired to every input. `stream` may supply the positions.
 * FADE_AGAIN says that the antennas share no signal. */
fade_status calibrator_solve(const calibrator *c, double bearing_deg, const fade_stream *stream,
                             calibration *out, const fade_log *log, fade_error *err);
void calibrator_destroy(calibrator *c); /* accepts NULL */

#endif
