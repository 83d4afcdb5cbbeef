/* The last stage of every linear detector: from equalised data elements to a detection. */
#ifndef COMMON_SOFT_OUTPUT_H
#define COMMON_SOFT_OUTPUT_H

#include "data_map.h"
#include "despread.h"
#include "soft_bits.h"

#include <fadescope/estimate.h>

/* The detector fills `symbols` and `variances` for each frame. */
typedef struct {
    data_map map;
    uint32_t n_layers;
    fade_modulation modulation;
    fade_cf *symbols;     /* [map.count][layer], unbiased and finite; 0 where nothing is known */
    float *variances;     /* [map.count][layer], of their noise; INFINITY where nothing is known */
    despreader *spreader; /* NULL unless the layout is SC-FDMA */
    fade_arena arena;
} soft_output;

/* One layer per transmit antenna. Refuses, with the reason, a layout without data or one spread
 * by a code. */
soft_output *soft_output_create(const fade_layout *layout, fade_error *err);
void soft_output_destroy(soft_output *s); /* accepts NULL */

/* For one layer: takes the data elements from grids [symbol][subcarrier], despreads SC-FDMA, and
 * calibrates. soft_detection comes next. */
void soft_output_collect(soft_output *s, const fade_cf *symbols, const float *variances);

/* Gives `out` LLRs of 0, for a frame of which nothing is known. */
void soft_nothing(const fade_layout *layout, fade_detection *out);

/* Scales all variances by the one factor under which the symbols are likeliest. That takes in what
 * a detector's own model leaves out, such as the error of its channel estimate. */
void soft_calibrate(fade_modulation modulation, const fade_cf *symbols, float *variances, size_t n);

/* The mean of 1 / variance in dB, or NaN if nothing is known. */
double soft_sinr_db(const float *variances, size_t n);
/* The ratio in dB, or NaN unless both powers are above 0. */
double sinr_db(double signal_lin, double disturbance_lin);

/* Gives `out` n symbols, their LLRs if it wants them, and sinr_after_db. */
void soft_detection(fade_modulation modulation, const fade_cf *symbols, const float *variances,
                    size_t n, fade_detection *out);

#endif
