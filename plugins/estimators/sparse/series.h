/* Linear combinations of the paths' gains, as functions of time over the frames kept. */
#ifndef SPARSE_SERIES_H
#define SPARSE_SERIES_H

#include "model.h"

typedef struct {
    const model *model;
    size_t least_lag; /* that Doppler is measured at, in snapshots */
    size_t n_snapshots[FADE_MAX_TX];
    double *times_s[FADE_MAX_TX]; /* [snapshot], oldest first, after the newest frame's start */
    fade_cf *values[FADE_MAX_TX]; /* [output][rx][snapshot] */
    float *noise[FADE_MAX_TX];    /* [output][snapshot] */
    fade_cf *mixed;
    const fade_cf **pattern_rows; /* [pattern]: its part of `mixed` */
    float *pattern_noise;
    double *scratch;
} series;

void series_open(series *s, const model *m, fade_arena *arena);
/* `mix` is [path][output]. The model must hold the gains of every slot. */
void series_take(series *s, const fade_cf *mix, size_t n_outputs);
/* The values' variances, for this noise power at the pilots. */
void series_take_noise(series *s, const fade_cf *mix, size_t n_outputs, double noise);
trace series_trace(const series *s, size_t tx, size_t output);
void series_update_doppler(series *s, size_t output, doppler_mode mode, doppler_moments *m);

#endif
