/* How well a result explains what was received. */
#ifndef CORE_METRICS_SCORES_H
#define CORE_METRICS_SCORES_H

#include "meter.h"

/* Sums over frames. Every field is a double, so that they add as an array. */
typedef struct {
    double frames, cfo_hz, cfo_frames, clock_ppm, clock_frames;
    double signal, signal_frames, noise, noise_frames, spoilt_frames;
    double doppler_variance, doppler_frames;
    double hidden_error, hidden_power;
    double scores[SCORE_SUMS];
    double symbol_error, symbols;
    double raw_bits, raw_errors, bits, bit_errors, blocks, block_errors;
    double sinr_before, before_frames, sinr_after, after_frames;
} tally;

void tally_add(tally *sum, const tally *more);
/* Everything that follows from the sums alone. */
void tally_figures(const tally *t, report *out);

void score_hidden(const scene_facts *scene, const observed_frame *frame, const fade_cf *channel,
                  tally *t);
/* `payload` may be NULL: then errors are taken against the nearest constellation point. */
void score_detection(fade_payload *payload, const fade_layout *layout, const observed_frame *frame,
                     const fade_detection *detection, int64_t *pattern_offset, tally *t);

#endif
