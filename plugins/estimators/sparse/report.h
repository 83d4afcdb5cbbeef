/* The paths that users see.
 *
 * Fitted paths much closer than a resolution bin can share one true path's power, or have large
 * opposed gains. Either would bias the delay spread, so they are merged into one echo, which has
 * the power and the mean group delay of their summed response. */
#ifndef SPARSE_REPORT_H
#define SPARSE_REPORT_H

#include "series.h"

#include <fadescope/estimate.h>

typedef struct {
    size_t first, end; /* its paths, in `by_delay` */
    size_t leader;     /* the path that keeps its Doppler averages */
    double delay_s, power;
    bool detected;
} echo;

typedef struct {
    model *model;
    series *series;
    double faint; /* a power that noise alone may give an echo in one frame */
    size_t n_echoes;
    echo *echoes;
    size_t *by_delay;
    fade_cf *gram, *covariance, *scratch; /* [path][path] */
} report;

void report_open(report *r, model *m, series *shared, fade_arena *arena);
/* After a fit: forms the echoes, and measures their Doppler. */
void report_refresh(report *r, double noise);
/* The edge of a flat band about 0 Hz that holds the echoes' Doppler; NaN if that is unknown. */
double report_doppler_band_hz(const report *r);
/* Fills the paths, link powers and Doppler spread from `gains`, [path][link][symbol]. */
void report_write(const report *r, const fade_cf *gains, fade_estimate *out);

#endif
