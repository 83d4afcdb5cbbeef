/* What the dashboard keeps of one transmitter's stream, plugin by plugin. */
#ifndef TUI_STREAM_VIEW_H
#define TUI_STREAM_VIEW_H

#include "pipeline/receiver.h"

enum {
    HISTORY = 256,
    RESPONSE_POINTS = 256,
    WATERFALL_ROWS = 64,
    CONSTELLATION_POINTS = 1024,
    SHOWN_PARAMS = 40,
    BEARING_BINS = 72, /* the first is centred on 0 degrees */
};

typedef enum {
    FIGURE_SPREAD,
    FIGURE_BANDWIDTH,
    FIGURE_DOA,
    FIGURE_DOPPLER,
    FIGURE_SNR,
    FIGURE_POWER,
    FIGURES
} figure;

typedef struct {
    char name[40], value[48], help[160];
    char next[24]; /* the following choice, or "" when the value has to be typed */
} param_view;

/* What is kept of the bearings, for the time between bursts. */
typedef struct {
    double last_deg, last_s; /* last_s is 0 before the first */
    float counts[BEARING_BINS];
    uint64_t total;
} bearing_record;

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
    fade_interval band_hz; /* its parameter of that name, as given; NaN without one */

    double updated_s; /* 0: it has given no result */
    bool is_outdated; /* the recording has jumped since */
    uint32_t gave;    /* a bit for each figure that it has ever given */
    bearing_record bearings;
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
    uint64_t id;     /* the pipeline's */
    uint32_t number; /* ours, from 1; it lasts when the transmitter's stream starts again */
    double heard_s;  /* its last view */
    double lull_s;   /* the longest recent wait for one */
    double power_db; /* smoothed, to rank it by */
    bool has_scene;
    frame_shape shape; /* its layout has sizes only, and no arrays */
    uint32_t n_tx, n_rx;
    double low_hz, high_hz;
    array_facts array;
    uint32_t n_plugins;
    plugin_view plugins[MAX_PLUGINS]; /* last, so that a copy can stop at n_plugins */
} stream_view;

/* Takes a view: a result with a profile. `link` is the antenna pair whose response is kept. */
void stream_view_add(stream_view *v, const result *r, uint32_t link);
/* Makes the list of plugins match the pipeline's, keeping each one's data by its name. With an id
 * of 0 it is about all streams together. */
void stream_view_update(stream_view *v, pipeline *p);
/* Makes everything in it this much younger. */
void stream_view_hold(stream_view *v, double elapsed_s);
void stream_view_copy(stream_view *to, const stream_view *from);
double figure_value(const channel_figures *c, figure which);
bool gives_figure(const plugin_view *s, figure which);

#endif
