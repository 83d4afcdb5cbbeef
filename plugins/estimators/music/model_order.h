/* Model order selection: how many plane waves the signals hold, and their standard errors. */
#ifndef MUSIC_MODEL_ORDER_H
#define MUSIC_MODEL_ORDER_H

#include "direction_scan.h"

/* What it takes to account for the part of the signals that the waves leave. */
typedef enum { FITS_NOISE, FITS_ARRAY_ERROR, FITS_NOTHING } fit_quality;

typedef struct {
    wave_set waves;
    size_t rank; /* signals explained; weaker ones are no plane waves */
    fit_quality quality;
    double misfit_lin;          /* the share of their power that is left */
    bool credible;              /* better than the waves would fit random phases */
    double variance[MAX_WAVES]; /* of each direction */
} wave_model;

/* Needs a rank of at least 1. Leaves the fitter evaluated at the result. */
wave_model select_wave_model(scanner *s, double array_error_rad, bool decorrelate);

#endif
