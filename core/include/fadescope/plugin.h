/* The plugin ABI. A plugin exports one constant, `fade_plugin_entry`. See docs/plugins.md.
 *
 * Calls on one instance never overlap, but instances run on different threads at once, so keep no
 * mutable globals. Structs grow only at their end; any other change raises the version. */
#ifndef FADESCOPE_PLUGIN_H
#define FADESCOPE_PLUGIN_H

#include <fadescope/estimate.h>
#include <fadescope/frame.h>
#include <fadescope/param.h>
#include <fadescope/signal.h>
#include <fadescope/stream.h>

#define FADE_ABI_VERSION 1

typedef enum { FADE_ESTIMATOR = 1, FADE_DETECTOR = 2, FADE_SOURCE = 3 } fade_plugin_kind;

typedef enum {
    /* It reads `received` only in the symbols that have pilots. While that holds for every plugin,
       the host may leave the other symbols untransformed, and their values are then meaningless. */
    FADE_READS_ONLY_PILOTS = 1 << 0,
} fade_trait;

/* It and all that it points to stay valid until destroy, as does the configuration. */
typedef struct {
    uint32_t struct_size;
    const fade_log *log;
    /* Estimators and detectors. */
    const fade_layout *layout;
    uint32_t every; /* frames come at least this many periods apart */
    /* Sources: the configured waveform, and the array in channel order. */
    const fade_signal *signal;
    const fade_point *positions_m; /* NULL when not configured, or of no set size */
    uint32_t n_positions;
    /* Places `n` elements of the configured line or circle; false when there is none. */
    bool (*place)(const void *array, uint32_t n, fade_point *positions_m);
    const void *array;
} fade_context;

typedef struct {
    uint32_t abi_version;
    uint32_t struct_size;
    fade_plugin_kind kind;
    const char *name;
    const char *help; /* one line */

    const fade_param *params;
    size_t n_params;
    size_t param_size; /* the stride, so that rows can grow too */
    size_t config_size;

    /* Result keys of the plugin's own, with units in their names. Ends with NULL; optional. */
    const char *const *figure_names;
    /* An estimator: every fade_part that it can give. A detector: the parts that it needs from
     * an estimator, or 0 if it makes its own estimate. */
    uint32_t parts;

    /* `config` is already validated. Allocate and plan here. Refuse a layout that the method
     * cannot use with FADE_ERR_UNSUPPORTED and the reason. */
    void *(*create)(const void *config, const fade_context *context, fade_error *err);
    void (*destroy)(void *state);
    /* After a gap: forget every earlier frame. Optional for a plugin without memory. */
    void (*reset)(void *state);

    /* Estimators. Buffers are lent for the call, which should neither allocate nor block. */
    fade_status (*estimate)(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err);
    /* Optional. With a lag of L, `out` describes the frame given L calls earlier, and the host
     * ignores the first L results. Before a reset and at the end it calls with a NULL frame once
     * for each result still owed. */
    uint32_t (*lag_frames)(const void *state);

    /* Detectors. `channel` belongs to this frame, and is NULL if `parts` is 0. */
    fade_status (*detect)(void *state, const fade_frame *frame, const fade_estimate *channel,
                          fade_detection *out, fade_error *err);

    /* Sources. `read` waits at most about 200 ms and returns FADE_OK, FADE_AGAIN, FADE_END or an
     * error. The block comes zeroed but for its size; its data is lent until the next call. */
    void (*describe)(const void *state, fade_stream *stream);
    fade_status (*read)(void *state, fade_block *block, fade_error *err);
    /* Optional. Changes "carrier_hz" or "gain_db" while streaming. */
    fade_status (*control)(void *state, const char *key, double value, fade_error *err);

    /* Optional. Returns the table of a further interface, or NULL for an unknown id. */
    const void *(*extension)(const char *id);

    uint32_t traits; /* of fade_trait */
} fade_plugin;

FADE_EXPORT extern const fade_plugin fade_plugin_entry;

#endif
