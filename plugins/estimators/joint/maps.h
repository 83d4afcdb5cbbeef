/* Spectra of the data itself, not of the fit: the power that a matched filter finds. A lone path
 * peaks at its own power. */
#ifndef JOINT_MAPS_H
#define JOINT_MAPS_H

#include "model.h"

#include <fadescope/estimate.h>

typedef struct {
    fade_cf *tone;         /* [stride] */
    fade_cf *correlations; /* [row] */
    fade_cf *column;       /* [set][padded rx] */
    fade_cf *compass;      /* [rx][FADE_ANGLE_BINS] */
    fade_cf *bearings;     /* [rx][FADE_MAP_SIZE] */
    fade_cf *shifts;       /* [FADE_MAP_SIZE][set] */
    fade_cf *sums;
} mapper;

void mapper_init(mapper *m, const axes *a, fade_arena *arena);
/* Draws those of the angle spectrum and the two maps that are wanted and have their axes. */
void draw_maps(mapper *m, const axes *a, const model *found, fade_estimate *out);

/* The beamformer's bearing where the delay profile first reaches half its highest amplitude. */
double leading_bearing_deg(mapper *m, const axes *a, const float *profile, double noise);

#endif
