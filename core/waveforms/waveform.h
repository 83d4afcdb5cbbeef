/* A waveform is one descriptor, in a folder of its own, and table.c lists them. No code outside
 * that folder asks which waveform it has. See docs/architecture.md. */
#ifndef CORE_WAVEFORMS_WAVEFORM_H
#define CORE_WAVEFORMS_WAVEFORM_H

#include "config/bind.h"
#include "frontend/context.h"

/* Beside the own flags of a snapshot of channel state. A file's first snapshots come twice: the
 * first time only to learn the equipment's faults from, so that the first frames are mended and
 * flagged like later ones. */
enum { STATE_PREVIEW = 1 << 30 };

typedef enum {
    /* It takes link_keys: a continuous signal with pilots, whose data a detector can read. */
    WAVEFORM_LINK = 1,
    /* It is tried, in the table's order, when the configuration names no type. */
    WAVEFORM_DETECTED = 2,
} waveform_trait;

typedef struct waveform waveform;

/* The section `waveform`, validated. */
typedef struct waveform_settings {
    const waveform *kind;
    link_keys link;
    double offset_hz;
    bool swap_iq;
    void *keys;         /* the waveform's own struct */
    fade_signal signal; /* what sources are told */
    /* Without a type, what to try if this one is not found; otherwise NULL. */
    struct waveform_settings *alternative;
} waveform_settings;

/* Files that hold no samples, and that a waveform reads itself. */
typedef struct {
    bool (*recognises)(const char *path);
    void *(*open)(const waveform_settings *settings, const char *const *paths, size_t n_paths,
                  const fade_log *log, fade_error *err);
    /* FADE_OK with a block of FADE_CHANNEL_STATE, lent until the next call; FADE_END or an error.
     */
    fade_status (*read)(void *state, fade_block *block, fade_error *err);
    void (*close)(void *state);
} waveform_reader;

struct waveform {
    const char *name;
    fade_waveform_type type;
    uint32_t traits;
    const char *estimator; /* runs when the configuration names none */
    const fade_param *params;
    size_t n_params, keys_size;
    /* Pairs of a key that a receiver without sync must be told, and the simulator's default for
     * it. Ends with NULL; optional. */
    const char *const *sender_keys;

    /* Optional. Checks the keys, fills in defaults that depend on others, and completes
     * settings->signal. `map` is for the messages. */
    fade_status (*describe)(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err);
    /* Optional. The frames' shape where the keys alone fix it, for samples at `rate_hz`. `signal`
     * comes as settings->signal. False when out of memory. */
    bool (*identify)(fade_arena *arena, const waveform_settings *settings, double rate_hz,
                     uint32_t n_rx, fade_signal *signal, frame_shape *shape);

    /* Both arguments outlive it. Refuses an input that cannot hold the signal. */
    void *(*create)(const waveform_settings *settings, const waveform_context *context,
                    fade_error *err);
    void (*destroy)(void *state);
    /* The input starts afresh, and every stream has had a gap. Position 0 is now at `time_s`, and
     * `elapsed` samples came before it. Called before the first step too. */
    void (*restart)(void *state, double time_s, uint64_t elapsed);
    /* Samples: sends all the frames that it can, and drops the samples that it is done with. It
     * decides by positions alone, so how they were cut into blocks changes nothing. `last` says
     * that no more will follow these. */
    fade_status (*step)(void *state, bool last, fade_error *err);
    /* Channel state, in place of `step`: takes one block of FADE_CHANNEL_STATE. */
    fade_status (*take)(void *state, const fade_block *block, fade_error *err);
    /* Optional, for a scan. Lists up to `most` offsets in these samples where it may be, likeliest
     * first, and returns how many. Without it, only the centre is tried. */
    size_t (*locate)(samples *input, double carrier_hz, double *offsets_hz, size_t most);
    const char *scan_keys;         /* optional: YAML keys that make it find all that it can */
    const waveform_reader *reader; /* optional */
};

/* Binds the section. Without a type, a waveform that recognises `recording`, which may be NULL, is
 * taken. */
fade_status bind_waveform(fade_arena *arena, const node *map, const char *recording,
                          waveform_settings *settings, fade_error *err);
void visit_waveforms(section_visitor *visit, void *user);
/* The table, in order; NULL past its end. */
const waveform *waveform_at(size_t index);
/* The descriptor to run: the settings' own, or one that tries their alternatives in turn. */
const waveform *waveform_to_run(const waveform_settings *settings);

#endif
