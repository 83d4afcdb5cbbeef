/* The standard power delay profiles. */
#ifndef SIM_PROFILES_H
#define SIM_PROFILES_H

#include "config.h"

typedef struct {
    double delay, power_db;
} sim_tap;

typedef struct {
    const sim_tap *taps;
    uint32_t n_taps;
    bool normalised;    /* delays are in RMS delay spreads; otherwise in ns */
    bool line_of_sight; /* the first tap does not fade */
} sim_profile_table;

/* Leaves room for a direct path and 27 listed ones. */
enum { SIM_DENSE_TAPS = 100 };

/* The dense profile is drawn from the seed into `room`; the others are tables. */
sim_profile_table sim_profile_taps(sim_profile profile, uint64_t seed,
                                   sim_tap room[SIM_DENSE_TAPS]);

#endif
