/* Waves on an array, and the checks that the music suites share. */
#ifndef TESTS_MUSIC_FIELD_H
#define TESTS_MUSIC_FIELD_H

#include "rig.h"

static const double DEG = FADE_PI / 180;

/* Frames of independent snapshots. The wavelength is 1 m, and subcarrier k is at k kHz. */
typedef struct {
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    fade_point *positions_m;
    fade_cf *received;
    size_t n; /* snapshots */
    fade_rng rng;
} field;

typedef struct {
    double doa_deg;
    fade_cf gain;
} wave;

static const wave scattered[] = {{20, 1}, {300, 0.5f * I}, {130, 0.7f}, {215, -0.5f}};

/* A line along x with this spacing, or for a negative size a circle of that radius. */
field *field_create(uint32_t n_rx, double size_m, uint32_t n_symbols, uint32_t n_subcarriers);
field *circle(void);
void finish(field *f, rig *r);
/* Starts a frame with noise whose power rises by `tilt_db` from each antenna to the next. */
void set_noise(field *f, double power_lin, double tilt_db);
/* One signal of constant unit power on subcarriers first..end-1, with this response [rx]. */
void add_response(field *f, const fade_cf *response, size_t first, size_t end);
/* One signal by all of these paths, which are thus coherent. */
void add_signal(field *f, const wave *waves, size_t count);
void add_sources(field *f, const wave *waves, size_t count);
double apart_deg(double a, double b);
const fade_path *nearest(const fade_estimate *e, double doa_deg);
/* Just these waves, each within five of its stated deviations, which must themselves be under
 * `std_deg`. Powers are held to 1 dB: a neighbour's small error in bearing leaks into them. */
void expect_waves(const fade_estimate *e, const wave *waves, size_t count, double std_deg);
void expect_note(const fade_estimate *e, uint32_t n_paths, const char *words);

#endif
