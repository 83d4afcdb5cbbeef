/* The whole configuration, validated, with its plugins loaded. Read-only once made. */
#ifndef CORE_SETTINGS_SETTINGS_H
#define CORE_SETTINGS_SETTINGS_H

#include "loader/module.h"
#include "waveforms/waveform.h"

#include <stdatomic.h>

enum { MAX_PLUGINS = 32, NAME_SIZE = 64, MAX_SETS = 64 };

typedef struct {
    module *module;
    const plugin_description *about;
    const node *node;
    void *config;
    const char *name;
    const char *channel; /* a detector's estimator, or NULL */
    int64_t every;
    bool enabled;
} plugin_entry;

typedef struct {
    plugin_entry source; /* module is NULL when there is none */
    const char *bind, *control_bind, *secret_key_file, *gpsd;
    fade_list allowed_clients;
    int32_t sample_type; /* one less than a fade_sample_type, or FADE_ABSENT */
    int64_t decimate, queue_bytes;
} capture_settings;

typedef enum { PROTOCOL_FADESCOPE, PROTOCOL_GNURADIO, PROTOCOL_SRSRAN } input_protocol;
typedef enum { SINK_PUB, SINK_PUSH, SINK_REP } gnuradio_sink;

typedef struct {
    fade_list connect;
    fade_list uplink;
    int32_t protocol, sample_type, sink;
    int32_t uplink_sink; /* 0: rep, 1: pub */
    double sample_rate_hz, carrier_hz;
    int64_t channels, port_step, queue_bytes;
    const char *control, *server_key, *secret_key_file, *gpsd;
} input_settings;

typedef enum { GEOMETRY_ULA, GEOMETRY_UCA } array_geometry;

typedef struct {
    int32_t geometry;
    double spacing_m, radius_m, heading_deg;
    bool follow_course;
    fade_list positions_m, phase_offsets_deg, channel_map;
    const char *calibration;
} array_settings;

typedef struct {
    double threshold_db, hidden_pilots, dbm_offset_db;
    int64_t window_frames;
} metrics_settings;

typedef struct {
    const char *csv, *publish;
    double interval_s;
} output_settings;

typedef struct {
    fade_arena arena;
    atomic_uint references;
    node *root;
    search_path search;
    int64_t threads;
    capture_settings capture;
    input_settings input;
    array_settings array;
    waveform_settings waveform;
    metrics_settings metrics;
    output_settings output;
    plugin_entry plugins[MAX_PLUGINS]; /* estimators, then detectors */
    size_t n_plugins;
} settings;

typedef enum {
    LOAD_SOURCE = 1,
    LOAD_PLUGINS = 2,
    LOAD_PRIVATE = 4, /* private copies of the stages, so that they can be reloaded */
} settings_flag;

typedef struct {
    const char *path; /* a file, or NULL */
    const char *text; /* used when there is no file; may be NULL too */
    const char *const *sets;
    size_t n_sets;
    uint32_t flags;
    const char *recording; /* or NULL; without a waveform.type, its content may decide */
} settings_request;

settings *settings_load(const settings_request *request, fade_error *err);
settings *settings_hold(settings *s);
void settings_release(settings *s); /* accepts NULL */

/* Whether both say the same in that section. */
bool settings_same(const settings *a, const settings *b, const char *name);

/* Positions of `n` antennas; false when the array is not configured or has another size. */
bool array_place(const void *array, uint32_t n, fade_point *positions_m);
/* That the configured array fits a source with this many channels. */
fade_status settings_check_array(const settings *config, uint32_t n_channels, fade_error *err);
/* What a source plugin is created with. */
fade_context settings_source_context(const settings *s, const fade_log *log);

/* Calls `visit` with each section's title and table. */
void visit_keys(section_visitor *visit, void *user);

/* For this folder's own files. */
fade_status bind_sections(settings *s, fade_error *err);
void visit_sections(section_visitor *visit, void *user);
fade_status bind_plugins(settings *s, uint32_t flags, fade_error *err);
void visit_plugin_keys(section_visitor *visit, void *user);
/* The named child of the root, made empty when absent. */
node *settings_section(settings *s, const char *name);

#endif
