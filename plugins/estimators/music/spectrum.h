/* The MUSIC, Capon and Bartlett spectra, of a covariance with its waves decorrelated. */
#ifndef MUSIC_SPECTRUM_H
#define MUSIC_SPECTRUM_H

#include "fit.h"

typedef enum { METHOD_MUSIC, METHOD_CAPON, METHOD_BARTLETT } spectrum_method;

typedef struct {
    spectrum_method method;
    const manifold *array;
    subspace *space;
    size_t n_waves;
    double *values;
    double complex *vectors;   /* [m][m] */
    double complex *responses; /* [wave][m] */
} spectrum;

void spectrum_init(spectrum *p, spectrum_method method, const manifold *array, subspace *space,
                   fade_arena *arena);
/* `fit` was last evaluated at `waves`, of which there may be none. False if LAPACK fails. */
bool spectrum_prepare(spectrum *p, const fitter *fit, const wave_set *waves, bool decorrelate);
/* Capon and Bartlett give power at one antenna. MUSIC has no scale, and is given this peak. */
void spectrum_draw(spectrum *p, double peak_lin, float *bins);
/* The direction of the peak on whose slope `direction` lies. */
double spectrum_climb(spectrum *p, double direction);

#endif
