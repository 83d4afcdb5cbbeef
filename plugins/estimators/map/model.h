/* What the parts of `map` share: the settings and the observed values. */
#ifndef MAP_MODEL_H
#define MAP_MODEL_H

#include "eigenbasis.h"

#include <fadescope/param.h>
#include <fadescope/pilots.h>

typedef enum { MAP_LARGEST = 0, MAP_SEPARABLE = 1, MAP_FULL = 2 } map_rank;

typedef enum { MAP_PROFILE_FLAT = 0, MAP_PROFILE_LEARNT = 1 } map_delay_profile;

/* Of a sum's largest term: what single precision leaves as rounding. */
#define MAP_ROUNDING 3e-7

typedef struct {
    fade_interval delay_window_s, doppler_window_hz;
    int32_t doppler_shape; /* window_shape */
    int32_t delay_profile; /* map_delay_profile */
    double snr_db;
    int32_t rank; /* map_rank */
    double rank_threshold_db;
    int64_t rank_count, time_rank, freq_rank;
    int64_t max_unknowns;
    int64_t decision_rounds;
} map_config;

/* Whether the settings leave the rank to be picked by the SNR. */
bool map_rank_is_open(const map_config *config);

typedef struct {
    double centre, width;
} map_window;

typedef struct {
    map_window delay_s, doppler_hz;
} map_windows;

/* Noisy values of the channel: the pilots, or the pilots and the decided data. */
typedef struct {
    const fade_pilot_set *sets[FADE_MAX_TX];
    uint32_t n_sets[FADE_MAX_TX];
    bool lattice;      /* each antenna's sets differ only in time and in a common weight */
    double max_weight; /* the largest sum of one antenna's weights */
} map_observation;

/* Fills in what follows from the sets. */
void map_observation_describe(map_observation *seen, uint32_t n_tx);
/* The mean of weight x |value|^2 at one receive antenna. */
double map_observation_energy(const map_observation *seen, uint32_t n_tx, size_t rx);
/* The part that `symbol` has in a set's values: 1 unless the set is spread by a code. */
float map_set_share(const fade_layout *layout, const fade_pilot_set *set, uint32_t symbol);
/* How many of a set's subcarriers lie below `subcarrier`. */
uint32_t map_set_below(const fade_pilot_set *set, uint32_t subcarrier);

static inline size_t map_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t map_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

#endif
