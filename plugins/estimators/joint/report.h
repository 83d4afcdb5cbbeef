/* Turns the fitted wavefronts into an estimate's paths and channel, in the input's units. */
#ifndef JOINT_REPORT_H
#define JOINT_REPORT_H

#include "pursuit.h"

#include <fadescope/estimate.h>

typedef struct {
    /* On subcarriers that are symmetric about the middle, only the upper half needs tones. */
    double middle_hz;
    bool mirrored;
    size_t width;       /* that half, or all the subcarriers, padded */
    double *freqs_hz;   /* [width], about the middle */
    fade_cf *tones;     /* [path][width] */
    fade_cf *steering;  /* [path][rx] */
    fade_cf *rotations; /* [symbol][path]: the phase at the middle */
    fade_cf *coefs;     /* [symbol][path] */
    fade_cf *rows;      /* [symbol][width] */
} reporter;

void reporter_init(reporter *r, const axes *a, uint32_t max_paths, fade_arena *arena);
/* Paths, link powers and noise. */
void report_paths(const pursuit *p, fade_estimate *out);
void report_channel(reporter *r, const pursuit *p, const double *times_s, fade_estimate *out);

#endif
