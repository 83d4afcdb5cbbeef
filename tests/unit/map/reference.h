/* The MAP estimate from its definition, K E^H (E K E^H + s2 I)^-1 R, with dense complex matrices
 * in double precision: no recentring, no P and no low-rank factor. */
#ifndef TESTS_MAP_REFERENCE_H
#define TESTS_MAP_REFERENCE_H

#include "rig.h"

typedef struct {
    double delay_low_s, delay_high_s, doppler_low_hz, doppler_high_hz;
    bool jakes;
    double snr_db;
    /* Which eigenpairs K keeps; 0 sets no limit. */
    size_t count, time_rank, freq_rank;
    double threshold_db;
} prior;

/* `known` is [tx][symbol][subcarrier]. All antennas are solved together. Returns the rank of K. */
size_t dense_map(const fade_layout *layout, const fade_frame *frame, const fade_cf *known,
                 const prior *p, fade_cf *channel);

#endif
