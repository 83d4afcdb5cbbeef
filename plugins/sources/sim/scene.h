/* From the settings to each emitter's list of paths. */
#ifndef SIM_SCENE_H
#define SIM_SCENE_H

#include "config.h"

#include <fadescope/estimate.h>

typedef struct {
    double delay_s, power_lin, phase_deg;
    double doa_deg;            /* NaN: antenna pairs are independent */
    double doppler_hz;         /* the Jakes maximum if it fades, else its shift */
    double cluster_spread_deg; /* RMS, of a fading path's rays about doa_deg */
    double delay_rate, doa_rate_deg_s;
    double swing_period_s; /* NaN: the motion never turns back */
    bool fading;
    uint32_t source; /* noise-like paths with the same number carry the same signal */
    sim_activity activity;
} sim_path;

typedef struct {
    uint32_t count;
    bool wired; /* no channel: each transmit antenna goes straight to a receiver */
    sim_path items[FADE_MAX_PATHS];
} sim_paths;

fade_status sim_wanted_paths(const sim_config *config, uint64_t seed, const fade_log *log,
                             sim_paths *paths, fade_error *err);
/* Of an interferer or another transmitter. Their powers sum to 1. */
fade_status sim_other_paths(const sim_config *config, const sim_emitter_config *interferer,
                            uint64_t seed, sim_paths *paths, fade_error *err);

/* The seconds' worth of its rates that a path has moved by then, and the derivative of that. */
double sim_path_travel_s(const sim_path *path, double time_s);
double sim_path_speed(const sim_path *path, double time_s);
double sim_path_delay_s(const sim_path *path, double time_s);
double sim_path_doa_deg(const sim_path *path, double time_s);

#endif
