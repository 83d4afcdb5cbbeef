/* All that the dashboard shows, as plain data. The host fills it, and the screen draws a copy. */
#ifndef TUI_VIEW_MODEL_H
#define TUI_VIEW_MODEL_H

#include "pipeline/receiver.h"

enum {
    HISTORY = 256,
    RESPONSE_POINTS = 256,
    WATERFALL_ROWS = 64,
    CONSTELLATION_POINTS = 1024,
    SPECTRUM_POINTS = 512,
    LOG_LINES = 200,
    SHOWN_PARAMS = 40,
};

/* Seconds without news before something is shown as stale. */
#define STALE_S 1.0
#define VIEW_EVERY_S 0.1

typedef enum {
    FIGURE_SPREAD,
    FIGURE_BANDWIDTH,
    FIGURE_DOA,
    FIGURE_DOPPLER,
    FIGURE_SNR,
    FIGURES
} figure;

typedef struct {
    char name[40], value[48], help[160];
    char next[24]; /* the following choice, or "" when the value has to be typed */
} param_view;

typedef struct {
    char name[NAME_SIZE], plugin[NAME_SIZE], problem[256];
    char channel[NAME_SIZE]; /* the estimator that feeds a detector, or "" */
    bool is_detector, enabled;
    uint32_t list_index; /* among the estimators, or among the detectors */
    plugin_state state;
    double cpu_s, every_s;
    uint64_t n_results, n_skipped;
    param_view params[SHOWN_PARAMS];
    uint32_t n_params;

    double updated_s; /* 0: it has given no result */
    report report;
    profile_plot profile;
    uint32_t has;
    float angle_spectrum[FADE_ANGLE_BINS];
    fade_map maps[2]; /* delay-angle and delay-Doppler; their cells are below */
    float cells[2][FADE_MAP_SIZE * FADE_MAP_SIZE];
    uint64_t n_views, n_responses;
    float history[FIGURES][HISTORY];
    float response_db[WATERFALL_ROWS][RESPONSE_POINTS];
    fade_cf constellation[CONSTELLATION_POINTS];
    uint32_t n_points;
} plugin_view;

typedef struct {
    char time[12], text[400];
    char topic[TRANSMITTER_SIZE + 16]; /* the event and its transmitter */
    bool is_problem;
    uint32_t repeats;
    double when_s;
} log_line;

typedef struct {
    char endpoint[128], detail[160];
    uint64_t malformed;
    double last_samples_s, bytes_per_s, latency_s;
    bool ended, can_tune;
    char recording[128]; /* "" when not */
} link_view;

typedef struct {
    double now_s;
    link_view link;
    fade_block format; /* without data; n_channels is 0 before the first */
    receiver_status receiver;
    double last_frame_s;
    uint32_t n_antennas;
    antenna_level levels[FADE_MAX_CHANNELS];
    float spectrum_db[SPECTRUM_POINTS];

    bool has_scene;
    frame_shape shape; /* its layout has sizes only, and no arrays */
    uint32_t n_tx, n_rx;
    double low_hz, high_hz, threshold_db;
    array_facts array;

    bool has_truth;
    channel_figures truth;

    bool edit_refused;
    log_line news; /* the latest event that is not routine */
    log_line log[LOG_LINES];
    uint64_t n_logged;
    uint32_t link_shown; /* tx * n_rx + rx, which the screen chooses */
    uint32_t n_plugins;
    plugin_view plugins[MAX_PLUGINS]; /* last, so that a copy can stop at n_plugins */
} view_model;

void view_model_copy(view_model *to, const view_model *from);
/* Brings the news and the lasting states of a frozen copy up to date. */
void view_model_copy_news(view_model *to, const view_model *from);
/* Takes a view: a result with a profile. */
void view_model_add_result(view_model *b, const result *r);
void view_model_add_event(view_model *b, const json_t *event);
/* Makes the list of stages match the pipeline's, keeping each one's data by its name. */
void view_model_set_plugins(view_model *b, pipeline *p);
void view_model_set_truth(view_model *b, const fade_path *paths, uint32_t n_paths);
double view_model_figure(const channel_figures *c, figure which);
bool view_model_is_stale(const view_model *b, const plugin_view *s);
/* As JSON, with a format version. It never replaces a file. */
fade_status view_model_save(const view_model *b, const char *path, fade_error *err);

#endif
