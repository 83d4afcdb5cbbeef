/* Each receiver's gain, phase and delay against the first, and the file that holds them. */
#ifndef CORE_CALIBRATION_CALIBRATION_H
#define CORE_CALIBRATION_CALIBRATION_H

#include <fadescope/base.h>

/* A receiver multiplies the signal at baseband frequency f by
 * 10^(gain_db / 20) exp(j (phase - 2 pi f delay_s)). */
typedef struct {
    double gain_db, phase_deg, delay_s;
} receiver_error;

typedef struct {
    uint32_t n_channels; /* 0: there is no calibration */
    double carrier_hz;   /* NaN when unknown */
    uint64_t tuning_id;  /* of the live radio it was made on; 0 from a recording */
    receiver_error errors[FADE_MAX_CHANNELS];
} calibration;

fade_status calibration_load(const char *path, calibration *c, fade_error *err);
/* Replaces the file in one step, so that a running host never reads half of it. */
fade_status calibration_save(const char *path, const calibration *c, fade_error *err);

#endif
