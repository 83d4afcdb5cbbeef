/* Sends plane waves through the sparse estimator, and scores its channel. */
#ifndef TESTS_SPARSE_BENCH_H
#define TESTS_SPARSE_BENCH_H

#include "rig.h"
#include "suite.h"

#include <math.h>

/* LTE with 25 resource blocks: 50 pilots in each of four symbols. */
#define LTE_PILOTS 50
#define LTE_CELL_S (1 / 4.5e6)
/* Custom grids have a 256-point FFT at this rate, and a prefix of 32 samples. */
#define RATE_HZ 2.56e6
#define TAP_S (1 / RATE_HZ)

typedef struct {
    double delay_s, amplitude, doppler_hz;
} wave;

typedef struct {
    scene *scene;
    rig *rig;
    const fade_estimate *last;
    double error, energy; /* of the channel, since the last bench_nmse_db */
} bench;

/* `options` are the plugin's keys, each followed by a comma. */
bench bench_lte(const char *options, uint32_t ports, uint32_t n_rx);
/* Sends a pilot of the amplitude that `where` gives, unless that is 0. */
typedef float pilot_rule(uint32_t tx, uint32_t symbol, uint32_t subcarrier);
scene *custom_scene(pilot_rule *where, uint32_t n_tx, uint32_t n_symbols, uint32_t n_subcarriers,
                    uint32_t n_rx);
bench bench_on(const char *options, scene *s);
void bench_close(bench *b);

/* Sets the next frame's channel. Each wave has its own bearing, and its own phase from each
 * transmit antenna. */
void bench_waves(bench *b, const wave *waves, size_t n_waves);
/* Estimates a frame that the scene has sent. */
void bench_score(bench *b, const fade_frame *frame);
void bench_run(bench *b, const wave *waves, size_t n_waves, double noise_power_lin, int n_frames);
double bench_nmse_db(bench *b);
/* The index of the reported path nearest to this delay. */
size_t bench_nearest(const bench *b, double delay_s);
double bench_rms_spread_s(const bench *b);

static inline double decibels(double ratio)
{
    return 10 * log10(ratio);
}

TCase *layout_tests(void);
TCase *robustness_tests(void);

#endif
