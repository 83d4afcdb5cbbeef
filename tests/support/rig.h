/* Runs one plugin as the host would, on frames built in the grid domain. A call that goes wrong
 * fails the test. */
#ifndef TESTS_RIG_H
#define TESTS_RIG_H

#include <fadescope/dsp.h>
#include <fadescope/plugin.h>

/* A layout and its current frame. Tests may edit both before starting a plugin. */
typedef struct {
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    fade_cf *channel;  /* [tx][rx][symbol][subcarrier]: the truth, for the test to fill */
    fade_cf *received; /* what frame.received points to */
    fade_cf *sent;     /* [tx][symbol][subcarrier] */
    uint8_t *bits;     /* [data][layer][bit] */
    fade_rng rng;
    uint64_t n_sent;
} scene;

/* From configuration text, as in "{waveform: {type: ofdm, pilots: comb}, array: {...}}". An lte
 * waveform must give cell_id, prb and ports. */
scene *scene_create(const char *yaml, uint32_t n_rx, double rate_hz, double carrier_hz,
                    uint64_t seed);
/* An ofdm scene with these pilots [tx][symbol][subcarrier] in place of the waveform's own. */
scene *scene_with_pilots(const char *yaml, const fade_cf *pilots, uint32_t n_tx, uint32_t n_symbols,
                         uint32_t n_subcarriers, uint32_t n_rx, double rate_hz, double carrier_hz,
                         uint64_t seed);
/* When the next frame starts. */
double scene_time_s(const scene *s);
/* Adds one plane wave to tx's `channel` for the next frame; scene_clear zeroes it. */
void scene_add_path(scene *s, uint32_t tx, fade_cf gain, double delay_s, double doa_deg,
                    double doppler_hz);
void scene_clear(scene *s);
/* Sets `channel` for the next frame: independent Rayleigh taps with a Jakes spectrum. The same
 * `seed` continues the same channel. */
void scene_fade(scene *s, uint64_t seed, const double *delays_s, const double *powers,
                size_t n_taps, double doppler_hz);
/* Makes the next frame: pilots and random data through `channel`, plus noise. */
const fade_frame *scene_send(scene *s, double noise_power_lin);
void scene_destroy(scene *s);

typedef struct rig rig;

/* `yaml` is one plugin entry: "{plugin: map, delay_window_s: [0, 5e-6]}". Returns NULL and fills
 * *err when the plugin refuses; with a NULL `err` that fails the test. */
rig *rig_create(const char *yaml, const fade_layout *layout, fade_error *err);
/* `yaml` is a whole configuration with capture.source, and perhaps waveform and array. */
rig *rig_source(const char *yaml, fade_error *err);
const fade_plugin *rig_plugin(const rig *r);
void *rig_state(const rig *r);
/* All that the plugin has warned of so far. */
const char *rig_warnings(const rig *r);
/* Wants every part. The result lasts until the next call. A NULL frame flushes. */
const fade_estimate *rig_estimate(rig *r, const fade_frame *frame);
const fade_detection *rig_detect(rig *r, const fade_frame *frame, const fade_estimate *channel);
/* The value of one of the plugin's own figures in the last result. */
double rig_figure(const rig *r, const char *name);
void rig_destroy(rig *r);

#endif
