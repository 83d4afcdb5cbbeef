/* Splits a covariance into independent signals and each receiver's noise. */
#ifndef MUSIC_SUBSPACE_H
#define MUSIC_SUBSPACE_H

#include "algebra.h"

typedef struct {
    size_t n_rx;
    size_t m;       /* antennas in use */
    size_t *used;   /* [m], their channels */
    double *noise;  /* [m], power */
    double *weight; /* [m], 1 / sqrt(noise) */
    double n_snapshots;
    size_t rank;
    /* Of the covariance after weighting, where noise has power 1. Strongest first. */
    double *values;
    double complex *vectors; /* [m][m] */

    double complex *matrix; /* of the antennas in use */
    double *plain_values, *system, *step;
    double complex *work;
    double *real_work;
} subspace;

void subspace_init(subspace *s, size_t n_rx, fade_arena *arena);
/* Takes the antennas that give any power, except channel `without`. */
void subspace_load(subspace *s, const double complex *matrix, size_t without);
/* Fills values and vectors, taking all receivers to be equally noisy. False if LAPACK fails. */
bool subspace_decompose(subspace *s);
/* After subspace_decompose: finds the rank and the noise, and decomposes anew. A signal weaker
 * than `range_lin` times the strongest counts as noise. */
bool subspace_count(subspace *s, double n_snapshots, double false_alarm, double range_lin);
/* Replaces the Hermitian matrix [m][m] by its eigenvectors, strongest first. It needs a spare
 * column, as does the workspace: OpenBLAS 0.3.21 reads one stride past their ends. */
bool subspace_eigen(subspace *s, double complex *matrix, double *values);
/* The mean over antennas; NaN when it is lost in rounding. */
double subspace_noise_power(const subspace *s);
/* The channel whose signal power is 20 dB below the mean, or SIZE_MAX. */
size_t subspace_dead_channel(const subspace *s);

#endif
