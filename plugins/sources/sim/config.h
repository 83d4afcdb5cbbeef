/* The simulator's settings. */
#ifndef SIM_CONFIG_H
#define SIM_CONFIG_H

#include <fadescope/param.h>
#include <fadescope/signal.h>

typedef enum {
    SIM_PROFILE_NONE = 0,
    SIM_PROFILE_FLAT,
    SIM_PROFILE_EPA,
    SIM_PROFILE_EVA,
    SIM_PROFILE_ETU,
    SIM_PROFILE_TDL_A,
    SIM_PROFILE_TDL_B,
    SIM_PROFILE_TDL_C,
    SIM_PROFILE_TDL_D,
    SIM_PROFILE_TDL_E,
    SIM_PROFILE_EXPONENTIAL,
} sim_profile;

enum { SIM_DUPLEX_TDD = 1, SIM_PREFIX_EXTENDED = 1 };

/* What the wanted signal and each interferer say of their channel as a whole. */
typedef struct {
    int32_t profile;
    double delay_s, delay_spread_s, doppler_hz, doa_deg, angle_spread_deg;
    double cluster_spread_deg, k_factor_db;
} sim_channel_config;

/* When and where a noise-like source sends. */
typedef struct {
    fade_interval band_hz;
    double burst_s, burst_period_s;
} sim_activity;

typedef struct {
    double delay_s, power_db, doa_deg, doppler_hz, phase_deg;
    double delay_rate, doa_rate_deg_s, swing_period_s, cluster_spread_deg;
    bool fading, coherent;
    sim_activity activity;
} sim_path_config;

/* An interferer, or a further station or beam. */
typedef struct {
    double sir_db, load, power_db, cfo_hz;
    int64_t cell_id;
    sim_channel_config channel;
    sim_activity activity;
} sim_emitter_config;

/* What the radios add to the channel. */
typedef struct {
    double filter_hz, filter_ripple_db, port_skew_s;
    int64_t filter_order;
} sim_radio_config;

typedef struct {
    int64_t seed, channels, start_sample, block_samples;
    double sample_rate_hz, carrier_hz, duration_s, level_db;
    double snr_db, cfo_hz, clock_ppm, swing_period_s;
    int32_t sample_type; /* a fade_sample_type less FADE_CF32 */
    int64_t cell_id, prb, ports, tdd_config;
    int32_t duplex, prefix;
    int64_t mcs, packet_bytes;
    double busy_share, spacing_hz, ssb_offset_hz;
    sim_channel_config channel;
    sim_radio_config radio;
    sim_activity activity;
    fade_list paths;                           /* of sim_path_config */
    fade_list interferers, other_transmitters; /* of sim_emitter_config */
} sim_config;

enum {
    SIM_N_PARAMS = 42,
    SIM_N_PATH_FIELDS = 14,
    SIM_N_EMITTER_FIELDS = 16,
    SIM_N_INTERFERER_FIELDS = 6, /* the first of those, which only interferers have */
};
extern const char *const sim_profile_names[];
extern const fade_param sim_path_fields[SIM_N_PATH_FIELDS];
extern const fade_param sim_emitter_fields[SIM_N_EMITTER_FIELDS];
extern const fade_param sim_params[SIM_N_PARAMS];

enum { SIM_MAX_LISTED = 32 }; /* interferers, and other transmitters */

/* Refuses a key of another waveform, which would otherwise do nothing in silence. */
fade_status sim_check_keys(const sim_config *config, fade_waveform_type type, fade_error *err);

#endif
