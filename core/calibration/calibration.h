/* Each receiver's gain, phase and delay against the first, the radios' response, and the file that
 * holds them. */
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

    /* The frequency response of both radios, from a cable; none when n_points is 0. */
    double sample_rate_hz; /* NaN for channel state */
    size_t n_points;
    double *offsets_hz;            /* [point], ascending, from the capture's centre */
    double *gains_db, *phases_deg; /* [channel][point]; the phase is unwrapped */
} calibration;

/* The longest response that a file holds. */
size_t calibration_most_points(uint32_t n_channels);
/* Makes room for a flat response of this many points. */
bool calibration_reserve(calibration *c, size_t n_points);
/* Frees the response. */
void calibration_clear(calibration *c);
/* Whether it has a response, and that was measured at this rate and carrier. */
bool calibration_response_fits(const calibration *c, double rate_hz, double carrier_hz);
/* What undoes the response of a channel at this offset. NaN outside the measured band. */
fade_cf calibration_inverse(const calibration *c, uint32_t channel, double offset_hz);

/* `c` comes empty. */
fade_status calibration_load(const char *path, calibration *c, fade_error *err);
/* Replaces the file in one step, so that a running host never reads half of it. */
fade_status calibration_save(const char *path, const calibration *c, fade_error *err);

#endif
