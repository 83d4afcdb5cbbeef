/* The three factors of each wavefront of a model: over frequency, antennas and time. Slopes and
 * derivatives are per RMS radian of their axis, and lack the factor j. */
#ifndef JOINT_TONES_H
#define JOINT_TONES_H

#include "model.h"

typedef struct {
    const axes *axes;
    uint32_t capacity, n_paths, width; /* the width is n_paths, padded */
    uint32_t n_active;
    axis_name active[N_AXES];

    fade_cf *freq;       /* [comb][path, then its derivative][stride] */
    fade_cf *space;      /* [path, then its derivative][rx] */
    fade_cf *time;       /* [set][width] */
    float *freq_slopes;  /* [column] */
    float *space_slopes; /* [path][rx] */
    float *time_slopes;  /* [set] */
    double *delays_s;    /* [path]: those that `freq` holds */
    fade_cf *scratch;
} tones;

static inline fade_cf *freq_tones(const tones *t, const comb *c)
{
    return t->freq + 2 * c->column * t->capacity;
}

void tones_init(tones *t, const axes *a, uint32_t capacity, fade_arena *arena);
void tones_steer(tones *t, const model *m);
/* Adds the derivatives and the slopes over time. */
void tones_differentiate(tones *t);

#endif
