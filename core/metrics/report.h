/* The figures for one frame, or for a whole run. NaN means unknown. */
#ifndef CORE_METRICS_REPORT_H
#define CORE_METRICS_REPORT_H

#include "frontend/frames.h"
#include "loader/description.h"

typedef struct {
    double min_s, max_s, mean_s, rms_s;
} delay_stats;

typedef struct {
    double snr_db, power_db, pilot_power_dbfs, pilot_power_dbm, k_factor_db;
    delay_stats delay, tx[FADE_MAX_TX], rx[FADE_MAX_CHANNELS];
    fade_interval rms_interval_s, doa_interval_deg; /* at 95% */
    double measured_bw_90_hz, measured_bw_50_hz;
    double doa_deg, doa_std_deg, doa_mirror_deg, bearing_deg, angular_spread_deg;
    double doppler_hz, doppler_spread_hz, coherence_time_s;
    double hidden_error_db;
    double scores[MAX_SCORES]; /* the waveform's own, in the order of its scorer's names */
    uint32_t n_paths;
    fade_path paths[FADE_MAX_PATHS]; /* strongest first */
} channel_figures;

typedef struct {
    double evm_percent, raw_ber, ber, bler, sinr_before_db, sinr_after_db;
    fade_payload_score score;
} detector_figures;

typedef struct {
    bool is_summary;
    uint64_t frame; /* of a summary: how many */
    double time_s, cfo_hz, clock_ppm;
    result_field fields[FRAME_FIELDS]; /* of a summary: its first frame's */
    uint32_t flags;                    /* of result_flag */
    channel_figures channel;
    detector_figures detector;
    double figures[FADE_MAX_FIGURES];
    char note[FADE_NOTE_SIZE];
} report;

/* What a report is about. */
typedef struct {
    const char *name;
    const plugin_description *plugin;
    const fade_layout *layout;
    const frame_shape *shape;
} report_subject;

/* 1 / (factor rms); NaN for one path. */
double coherence_bandwidth_hz(double rms_s, double factor);

json_t *report_json(const report *r, const report_subject *subject);
json_t *paths_json(const fade_path *paths, uint32_t n_paths);

#endif
