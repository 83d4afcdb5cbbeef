/* All that the dashboard shows, as plain data. The host fills it, and the screen draws a copy. */
#ifndef TUI_VIEW_MODEL_H
#define TUI_VIEW_MODEL_H

#include "stream_view.h"
#include "system/labels.h"

enum {
    SPECTRUM_POINTS = 512,
    LOG_LINES = 200,
    MAX_TRANSMITTERS = MAX_STREAMS + 2, /* the one on show may have left the pipeline */
};

/* Seconds without news before something is shown as stale. */
#define STALE_S 1.0
/* The same for channel state, whose packets can be seconds apart. */
#define STATE_STALE_S 10.0
#define VIEW_EVERY_S 0.1

typedef struct {
    char time[12], text[400];
    char topic[TRANSMITTER_SIZE + 16]; /* the event and its transmitter */
    bool is_problem;
    uint32_t repeats;
    double when_s;
} log_line;

typedef struct {
    char endpoint[128], detail[160];
    char source[256]; /* "" until the capture has said */
    uint64_t malformed;
    double last_samples_s, bytes_per_s, latency_s;
    double latitude_deg, longitude_deg, course_deg; /* NaN when unknown */
    bool is_live, ended, can_tune;
    char recording[128]; /* "" when not */
} link_view;

typedef struct {
    bool is_recording; /* otherwise the rest is void */
    bool paused, can_control;
    double position_s, duration_s, speed;
} playback_view;

/* One row of the list of transmitters. */
typedef struct {
    uint32_t number;
    char name[TRANSMITTER_SIZE], title[128];
    label figures[FIGURES];
    double heard_s;
    bool is_active;
} transmitter_row;

typedef struct {
    double now_s;
    link_view link;
    playback_view playback;
    fade_block format; /* without data; n_channels is 0 before the first */
    receiver_status receiver;
    double last_frame_s;
    uint32_t n_antennas;
    antenna_level levels[FADE_MAX_CHANNELS];
    float spectrum_db[WATERFALL_ROWS][SPECTRUM_POINTS]; /* a ring */
    uint64_t n_spectra;
    double threshold_db, offset_hz; /* as configured */

    bool has_truth;
    channel_figures truth;

    bool edit_refused;
    log_line news; /* the latest event that is not routine */
    log_line log[LOG_LINES];
    uint64_t n_logged;
    uint32_t link_shown; /* tx * n_rx + rx, which the screen chooses */
    uint32_t n_transmitters;
    transmitter_row transmitters[MAX_TRANSMITTERS];
    stream_view shown; /* last, since only a part of it is copied */
} view_model;

/* Brings the news and the lasting states of a frozen copy up to date. */
void view_model_copy_news(view_model *to, const view_model *from);
void view_model_add_event(view_model *b, const json_t *event);
/* Of the stream on show, which must have a scene. */
void view_model_set_truth(view_model *b, const fade_path *paths, uint32_t n_paths);
/* Whether a recording is paused or at its end, so that nothing grows old. */
bool view_model_is_held(const view_model *b);
bool view_model_has_samples(const view_model *b); /* and not channel state */
/* How long this stream may be silent before its figures are stale. */
double view_model_patience_s(const view_model *b, const stream_view *v);
bool view_model_is_stale(const view_model *b, const plugin_view *s);
const float *view_model_spectrum(const view_model *b, uint64_t age);
/* As JSON, with a format version. It never replaces a file. */
fade_status view_model_save(const view_model *b, const char *path, fade_error *err);

#endif
