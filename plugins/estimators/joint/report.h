/* Turns the fitted wavefronts into an estimate's paths and channel, in the input's units. */
#ifndef JOINT_REPORT_H
#define JOINT_REPORT_H

#include "pursuit.h"

#include <fadescope/estimate.h>

typedef struct {
    double *freqs_hz;                   /* [subcarrier], about the centre, padded */
    fade_cf *tones;                     /* [path][padded subcarrier] */
    fade_cf *rows;                      /* [symbol][padded subcarrier] */
    fade_cf *steering;                  /* [path][rx] */
    fade_cf *doppler_rotations, *coefs; /* [symbol][path] */
} reporter;

void reporter_init(reporter *r, const observation *o, uint32_t max_paths, fade_arena *arena);
/* Paths, link powers and noise. */
void report_paths(const pursuit *p, fade_estimate *out);
void report_channel(reporter *r, const pursuit *p, const double *times_s, fade_estimate *out);

#endif
