/* The zero-padded transforms of the rows: over frequency for all delays at once, then over
 * antennas and sets at one delay. Powers are the energy that a path there would explain. */
#ifndef JOINT_SPECTRUM_H
#define JOINT_SPECTRUM_H

#include "axes.h"

#include <fadescope/dsp.h>

/* The part of the data to look at. With one set there is no Doppler, with one antenna no angle. */
typedef struct {
    uint32_t first_set, n_sets;
    uint32_t first_rx, n_rx;
} view;

typedef struct {
    const axes *axes;
    fade_fft *delay_fft;
    size_t fft_size, cube_stride;
    uint32_t first_bin, bin_stride; /* the delay bins to search */
    uint32_t *slots;                /* [column]: each pilot's index in the transform's input */
    bool *contiguous;               /* [comb]: its slots are 0, 1, 2... */
    fade_cf *pre_rotations;         /* [column] */
    fade_cf *phases; /* [comb][delay]: what the transform lacks for the comb's own offset */
    fade_cf *input, *output, *cube; /* the cube is [row][delay] */

    fade_cf *beam_weights; /* [rx][angle] */
    fade_cf *tones;        /* [Doppler][set], or with many sets one row */
    fade_fft *even_fft, *uneven_fft;
    size_t doppler_size;
    uint32_t *doppler_slots; /* [set] */
    fade_cf *doppler_in, *doppler_out;

    fade_cf *column, *beams, *sums;
    float *plane;                  /* [Doppler][angle] */
    uint32_t n_dopplers, n_angles; /* of the last plane */
} spectrum;

/* Sets the delay axis's grid. With `whole_chips`, only those delays are to be searched. */
fade_status spectrum_init(spectrum *s, axes *a, bool whole_chips, fade_arena *arena,
                          fade_error *err);
void spectrum_release(spectrum *s);
/* After axes_update. */
void spectrum_update(spectrum *s);
/* Transforms rows that are laid out like the observation's. */
void spectrum_load(spectrum *s, const fade_cf *rows);
/* Adds coefs[row] times one comb's tone to its loaded rows, for the price of one transform. */
void spectrum_add(spectrum *s, uint32_t comb_index, const fade_cf *tone, const fade_cf *coefs);
/* [delay]: power summed over the view's rows. No bin at that delay holds more. */
void spectrum_profile(const spectrum *s, view v, float *profile);
/* Fills `plane` for one delay bin. */
void spectrum_plane(spectrum *s, view v, uint32_t delay_bin);

#endif
