/* The noise that a MIMO detector faces: the receiver's own, plus each layer's symbol times the
 * error of its channel estimate. See docs/methods/mimo.md. */
#ifndef COMMON_MIMO_NOISE_H
#define COMMON_MIMO_NOISE_H

#include <fadescope/plugin.h>

/* 256 samples give a power to 6%, which moves an LLR by as much. */
enum { MIMO_MAX_LAYERS = 4, NOISE_SAMPLES = 256 };

/* The row of the parameter table that all three detectors share. */
#define NOISE_POWER_PARAM(config)                                                                  \
    {                                                                                              \
        .name = "noise_power", .type = FADE_PARAM_REAL, .flags = FADE_PARAM_OPTIONAL,              \
        .offset = offsetof(config, noise_power), .min = 0, .max = 1e30,                            \
        .help = "Noise of one grid element, channel error included; absent: the estimator's, "     \
                "raised by the error that pilots and decisions show"                               \
    }

typedef struct {
    const fade_layout *layout;
    double given_lin; /* NaN: measure it */
    size_t n_places;
    uint32_t places[NOISE_SAMPLES]; /* a sample of the pilot elements */
} mimo_noise;

typedef struct {
    double signal_lin; /* of all layers, on one antenna */
    double noise_lin;  /* 0 only when the frame and its channel are zeros */
    bool floored;      /* the true noise is less, but single precision cannot use that */
} frame_powers;

/* Refuses, with the reason, a layout with too many layers or without pilots. */
fade_status mimo_noise_init(mimo_noise *meter, const fade_layout *layout, double given_lin,
                            fade_error *err);
/* Fails if the estimate has no channel. */
fade_status mimo_noise_measure(const mimo_noise *meter, const fade_frame *frame,
                               const fade_estimate *channel, frame_powers *powers, fade_error *err);

/* The i-th of n places that are spread over 0..count-1 and keep to no lattice. */
size_t noise_sample_place(size_t i, size_t n, size_t count);
/* Raises the noise if decisions leave clearly more than it explains. `ratio` is their mean squared
 * distance from what was received over its expected value, from n complex values. Returns the
 * factor, which is 1 or more. */
double noise_raise(frame_powers *powers, double ratio, double n);
/* Sets sinr_before_db, the note and the first figure, which is noise_power_lin. */
void noise_report(const frame_powers *powers, fade_detection *out);

#endif
