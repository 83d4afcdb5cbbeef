/* The calibration in force, and whether it still holds. */
#ifndef CORE_CALIBRATION_VALIDITY_H
#define CORE_CALIBRATION_VALIDITY_H

#include "calibration.h"
#include "system/json.h"

typedef enum { CALIBRATION_NONE, CALIBRATION_GOOD, CALIBRATION_STALE } calibration_state;

/* All zeros for none. */
typedef struct {
    calibration *values; /* or NULL */
    uint64_t stamp;      /* of its file */
    calibration_state state;
} held_calibration;

/* Reads `path`, which may be NULL. A file that `before` found stale stays so until it changes. */
fade_status held_calibration_load(const char *path, const held_calibration *before,
                                  held_calibration *held, fade_error *err);
void held_calibration_free(held_calibration *held);
/* Marks it stale, with a warning, if the radio is no longer tuned as it was. */
void held_calibration_check(held_calibration *held, uint64_t tuning_id, bool retuned,
                            double rate_hz, double carrier_hz, const event_sink *to);

#endif
