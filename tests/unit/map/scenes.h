/* Grids and measures that the map suites share. */
#ifndef TESTS_MAP_SCENES_H
#define TESTS_MAP_SCENES_H

#include "rig.h"

#define SPACING_HZ 15e3

/* An antenna's pilots are in every time_step-th symbol and on every freq_step-th subcarrier, each
 * row shifted by `stagger`. Antenna t starts t subcarriers up. */
typedef struct {
    uint32_t n_tx, n_rx, n_symbols, n_subcarriers;
    uint32_t time_step, freq_step, stagger;
    double hidden_share;
    bool uneven_power;      /* pilot magnitudes vary with the subcarrier */
    bool walsh;             /* all antennas share the places, with codes over pairs of symbols */
    const char *modulation; /* qpsk if NULL */
    uint64_t seed;
} grid;

/* Subcarriers are 15 kHz apart and the prefix is 4.2 us. */
scene *grid_scene(grid g);
scene *lte_scene(uint32_t prb, uint32_t ports, uint32_t n_rx, uint64_t seed);
size_t channel_size(const scene *s);

/* Equal taps with a Jakes spectrum. */
typedef struct {
    double first_s, last_s;
    double doppler_hz, offset_hz;
} fading;

void set_fading(scene *s, const fading *f);

typedef struct {
    double error, power;
} score;

void score_add(score *sum, const fade_cf *estimate, const fade_cf *truth, size_t n);
double score_db(const score *sum);
double difference_db(const fade_cf *estimate, const fade_cf *truth, size_t n);

/* Gives each rig the same frames, and scores all but the first `settle`. */
void compare(scene *s, const fading *f, double noise_lin, int settle, int n_frames,
             rig *const *rigs, size_t n_rigs, double *nmse_db);

#endif
