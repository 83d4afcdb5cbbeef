/* Weighted subspace fitting: the plane waves whose span best holds the signals' eigenvectors.
 * Unlike MUSIC's test of one direction at a time, it holds for coherent waves too. */
#ifndef MUSIC_FIT_H
#define MUSIC_FIT_H

#include "manifold.h"

typedef struct {
    size_t count;
    double direction[MAX_WAVES];
    double cost;               /* the weighted sum of `misfits`; infinite if two waves coincide */
    double misfits[MAX_WAVES]; /* [signal], the share of its eigenvector outside their span */
} wave_set;

static inline wave_set waves_without(wave_set w, size_t index)
{
    w.direction[index] = w.direction[--w.count];
    return w;
}

typedef struct {
    const manifold *array;
    const subspace *space;
    size_t rank;                   /* the signals being fitted */
    double noise_var[MAX_WAVES];   /* [signal], of its eigenvector in any one dimension */
    double fit_weights[MAX_WAVES]; /* [signal] */

    /* Of the waves last evaluated. */
    double complex *basis, *derivatives;             /* [wave][m] */
    double complex *residuals;                       /* [signal][m] */
    double complex amplitudes[MAX_WAVES][MAX_WAVES]; /* [signal][wave] */
} fitter;

void fit_init(fitter *f, const manifold *array, const subspace *space, fade_arena *arena);
/* Takes the `rank` strongest signals, on an array whose responses are off by `error_rad` RMS. */
void fit_select(fitter *f, size_t rank, double error_rad);
/* Fills w->cost and w->left. */
void fit_evaluate(fitter *f, wave_set *w);
/* Moves the waves to the nearest minimum of the cost. */
void fit_refine(fitter *f, wave_set *w);
/* Mean of s_i conj(s_j) for two of the waves last evaluated, at one antenna. */
double complex fit_cross_power(const fitter *f, size_t i, size_t j);
/* The variance of each direction, if eigenvectors err by `extra_var` beyond their noise. */
void fit_variances(fitter *f, wave_set *w, double extra_var, double *variances);

#endif
