/* Why a result is in doubt. */
#ifndef CORE_FRONTEND_FLAGS_H
#define CORE_FRONTEND_FLAGS_H

#include <fadescope/base.h>

typedef enum {
    FLAG_CLIPPING = 1 << 0,
    FLAG_DEAD_ANTENNA = 1 << 1,
    FLAG_STALE_CALIBRATION = 1 << 2,
    FLAG_ANTENNA_SLIP = 1 << 3,
    FLAG_CYCLIC_SHIFT = 1 << 4,
    FLAG_NO_PHASE = 1 << 5,
    FLAG_UNCALIBRATED_FILTER = 1 << 6,
    FLAG_NO_SIGNAL = 1 << 7,
    FLAG_UNRESOLVED = 1 << 8,
    FLAG_UNEXPLAINED = 1 << 9,
    FLAG_NOISE_LIMITED = 1 << 10,
    FLAG_AMBIGUOUS = 1 << 11,
    FLAG_UNCHECKED = 1 << 12,
    FLAG_SPOILT = 1 << 13,
    FLAG_NEIGHBOUR = 1 << 14,
    FLAG_INTERFERENCE = 1 << 15,
} result_flag;

/* The name in results of the flag 1 << bit; NULL past the last. */
const char *flag_name(uint32_t bit);

#endif
