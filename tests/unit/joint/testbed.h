/* Any layout, built by hand, with plane waves on its pilots and the joint plugin watching. */
#ifndef TESTS_JOINT_TESTBED_H
#define TESTS_JOINT_TESTBED_H

#include "rig.h"
#include "suite.h"

#define CARRIER_HZ 1.8e9
#define WAVELENGTH_M (FADE_LIGHT_MPS / CARRIER_HZ)
#define SPACING_HZ 100e3
#define SYMBOL_S 1e-4

typedef struct {
    fade_cf gain;
    double delay_s, doa_deg, doppler_hz;
} wave;

/* The arrays are the layout's, and may be edited before testbed_start. */
typedef struct {
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    double *freqs_hz, *times_s;
    fade_point *positions_m;
    fade_cf *pilots, *received;
    uint8_t *elements;
    fade_cf tx_gains[FADE_MAX_TX]; /* each transmit antenna's factor on every wave */
    fade_rng rng;
    rig *plugin;
    fade_estimate brief;
    fade_path paths[FADE_MAX_PATHS];
} testbed;

/* A half-wave line. Antenna t has unit pilots on every n_tx-th subcarrier, shifted by one in each
 * symbol. Delays from -1 to 3 us are searched. */
testbed *testbed_create(uint32_t n_tx, uint32_t n_rx, uint32_t n_symbols, uint32_t n_subcarriers);
void testbed_circle(testbed *s, double radius_m);
/* `settings` continues "{plugin: joint", as in ", method: fft". False if the plugin refuses, which
 * with a NULL `err` fails the test. */
bool testbed_start(testbed *s, const char *settings, fade_error *err);
void testbed_destroy(testbed *s);

/* The channel by the formula of docs/directions.md, in the current frame. */
fade_cf testbed_channel(const testbed *s, const wave *waves, size_t n, uint32_t tx, uint32_t rx,
                        uint32_t symbol, uint32_t subcarrier);
/* Makes the next frame, and leaves it for the test to edit and pass to testbed_estimate. */
void testbed_send(testbed *s, const wave *waves, size_t n, double noise_power_lin);
/* Checks too that whatever the result claims to have is finite. */
const fade_estimate *testbed_estimate(testbed *s);
const fade_estimate *testbed_run(testbed *s, const wave *waves, size_t n, double noise_power_lin);
/* The same, wanting only the paths, which is much quicker. */
const fade_estimate *testbed_paths(testbed *s, const wave *waves, size_t n, double noise_power_lin);
/* The rebuilt channel's error power over the true channel's. */
double testbed_nmse(const testbed *s, const fade_estimate *e, const wave *waves, size_t n);
/* Rank 0 is the strongest. */
const fade_path *ranked(const fade_estimate *e, uint32_t rank);

TCase *accuracy_tests(void);
TCase *detection_tests(void);
TCase *output_tests(void);
TCase *realism_tests(void);
TCase *robustness_tests(void);

#endif
