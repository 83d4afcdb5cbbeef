/* The centre and width of a gain's Doppler spectrum, from its correlation over time. */
#ifndef SPARSE_DOPPLER_H
#define SPARSE_DOPPLER_H

#include <fadescope/base.h>

/* Running averages, weighted by power. Start from {0}. */
typedef struct {
    double n_updates, n_glimpses; /* the second counts each antenna pair */
    double power;
    double centre_hz;
    double variance_hz2; /* about the centre; noise can make it negative */
    double doubt_hz2;    /* the standard error that noise leaves in variance_hz2 */
    double first_lag_s;  /* between neighbouring looks */
    double lag_s;        /* the lag that the last measurement rested on */
} motion;

/* One gain over time, as one transmit antenna's looks give it. */
typedef struct {
    size_t n_looks;
    size_t first, end;     /* of those that count */
    const double *times_s; /* [look], ascending */
    const float *noise;    /* [look]: the variance of a value */
    const fade_cf *values; /* [rx][look] */
} trace;

typedef enum {
    MOTION_PLAIN,
    MOTION_HASTY,  /* shortens the memory, after a change */
    MOTION_STEADY, /* leaves out jumps, which are the radio's and not the channel's */
} motion_mode;

/* Adds what `n_traces` traces of the same gain show.
 * `scratch` holds as many values as the traces have looks. */
void motion_update(motion *m, const trace *traces, size_t n_traces, size_t n_rx, motion_mode mode,
                   double *scratch);
/* NaN until measured. */
double motion_centre_hz(const motion *m);
/* 0 when a clear gain shows no spread; NaN when noise hides it, or the looks are too far apart. */
double motion_spread_hz(const motion *m);

#endif
