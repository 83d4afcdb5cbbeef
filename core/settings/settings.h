/* The whole configuration, validated, with its plugins loaded. Read-only once made. */
#ifndef CORE_SETTINGS_SETTINGS_H
#define CORE_SETTINGS_SETTINGS_H

#include "config/bind.h"
#include "loader/module.h"

#include <stdatomic.h>

enum { MAX_STAGES = 32, NAME_SIZE = 64 };

typedef struct {
    module *module;
    const node *node;
    void *config;
    const char *name;
    const char *channel; /* a detector's estimator, or NULL */
    int64_t every;
    bool enabled;
} plugin_entry;

typedef struct {
    plugin_entry source; /* module is NULL when there is none */
    const char *bind, *control_bind, *secret_key_file;
    fade_list allowed_clients;
    int32_t sample_type; /* one less than a fade_sample_type, or FADE_ABSENT */
    int64_t decimate, queue_bytes;
} capture_settings;

typedef enum { PROTOCOL_FADESCOPE, PROTOCOL_GNURADIO, PROTOCOL_SRSRAN } input_protocol;
typedef enum { SINK_PUB, SINK_PUSH, SINK_REP } gnuradio_sink;

typedef struct {
    fade_list connect;
    int32_t protocol, sample_type, sink;
    double sample_rate_hz, carrier_hz;
    int64_t channels, queue_bytes;
    const char *control, *server_key, *secret_key_file;
} input_settings;

typedef enum { GEOMETRY_ULA, GEOMETRY_UCA } array_geometry;

typedef struct {
    int32_t geometry;
    double spacing_m, radius_m, heading_deg;
    fade_list positions_m, phase_offsets_deg, channel_map;
    const char *calibration;
} array_settings;

typedef enum { SYNC_AUTO, SYNC_NONE } sync_mode;

/* Each type uses some of the fields. */
typedef struct {
    int32_t type, sync, modulation, payload, prefix;
    int64_t cell_id, prb, ports;
    int64_t fft_size, cp_length, subcarriers, symbols, antennas, pilot_spacing, pilot_interval;
    int64_t cell_prb, first_prb, block_bits;
    const char *pilots;
    double code_rate, max_cfo_hz;
    fade_list code;
    int64_t period_chips, window_chips, sets, data_periods;
    double carrier_hz, snapshot_interval_s;
    fade_list subcarrier_offsets_hz, snapshot_times_s;
    int64_t snapshots_per_frame;
    bool coherent;
    int64_t block_samples;
} waveform_settings;

typedef struct {
    double threshold_db, hidden_pilots;
    int64_t window_frames;
} metrics_settings;

typedef struct {
    const char *csv, *publish;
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
    fade_signal signal;
    plugin_entry stages[MAX_STAGES]; /* estimators, then detectors */
    size_t n_stages;
} settings;

typedef enum {
    LOAD_SOURCE = 1,
    LOAD_STAGES = 2,
    LOAD_PRIVATE = 4, /* private copies of the stages, so that they can be reloaded */
} settings_flag;

typedef struct {
    const char *path; /* a file, or NULL */
    const char *text; /* used when there is no file; may be NULL too */
    const char *const *sets;
    size_t n_sets;
    uint32_t flags;
} settings_request;

settings *settings_load(const settings_request *request, fade_error *err);
settings *settings_hold(settings *s);
void settings_release(settings *s); /* accepts NULL */

/* Whether both say the same in that section. */
bool settings_same(const settings *a, const settings *b, const char *name);

/* Positions of `n` antennas; false when the array is not configured or has another size. */
bool array_place(const void *array, uint32_t n, fade_point *positions_m);
/* What a source plugin is created with. */
fade_context settings_source_context(const settings *s, const fade_log *log);

/* The sections, in sections.c and waveforms.c. `map` may be a NODE_NULL. */
fade_status bind_sections(settings *s, fade_error *err);
fade_status bind_waveform(settings *s, const node *map, fade_error *err);
/* Calls `visit` with each section's title and table, for help. */
typedef void section_visitor(void *user, const char *title, const param_table *table);
void visit_keys(section_visitor *visit, void *user); /* all that follow, and the rest */
void visit_sections(section_visitor *visit, void *user);
void visit_waveforms(section_visitor *visit, void *user);
/* The named child of the root, made empty when absent. */
node *settings_section(settings *s, const char *name);

#endif
