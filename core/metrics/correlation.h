/* The measured coherence bandwidths: where the frequency correlation first falls to 0.9 and 0.5. */
#ifndef CORE_METRICS_CORRELATION_H
#define CORE_METRICS_CORRELATION_H

#include "report.h"

/* A profile as powers at single delays. */
typedef struct {
    size_t count;
    double *powers; /* they add up to 1 */
    double *delays_s;
    double blur_s2;  /* the variance of a Gaussian that the profile is to be convolved with */
    double taper_hz; /* the width of a Hann taper that it was seen through; 0 for none */
    double limit_hz;
    fade_cf *phasors, *steps;
} correlation_terms;

void correlation_terms_init(correlation_terms *t, size_t capacity, fade_arena *arena);
/* Needs out->delay.rms_s, above 0. A level that is not reached within the limit gives NaN. */
void correlation_bandwidths(const correlation_terms *t, channel_figures *out);

#endif
