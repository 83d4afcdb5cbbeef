/* Runs the simulator, and demodulates its samples by the definition of a DFT. */
#ifndef TESTS_SIM_CAPTURE_H
#define TESTS_SIM_CAPTURE_H

#include "rig.h"
#include "suite.h"

#include <fadescope/truth.h>

typedef struct {
    fade_arena arena; /* tests may allocate here too */
    rig *rig;
    void *state;
    const fade_truth *truth;
    uint32_t n_channels;
    size_t n_samples;
    double rate_hz;
    fade_cf *samples; /* [channel][sample], with a full scale of 1 */
} capture;

/* `keys` are the source's, and `rest` is the rest of the configuration, both without braces. */
rig *sim_open(const char *keys, const char *rest, fade_error *err);
capture capture_run(const char *keys, const char *rest, size_t n_samples);
void capture_free(capture *c);
const fade_cf *capture_channel(const capture *c, uint32_t channel);

/* The layout that a receiver configured with `rest` has. */
scene *capture_scene(const capture *c, const char *rest);
/* [rx][symbol][subcarrier] of the frame that starts at `time_s`. */
fade_cf *capture_grid(capture *c, const fade_layout *layout, double fft_size, double time_s);
/* [tx][rx][symbol][subcarrier] */
fade_cf *capture_truth(capture *c, uint32_t emitter, const fade_layout *layout, double time_s);

/* The energy of got - want over that of want. */
double error_db(const fade_cf *got, const fade_cf *want, size_t n);
double complex turn(double turns);

#endif
