/* The centre and width of a gain's Doppler spectrum, from its correlation over time. */
#ifndef SPARSE_DOPPLER_H
#define SPARSE_DOPPLER_H

#include <fadescope/base.h>

/* Running averages, weighted by power. Start from {0}. */
typedef struct {
    double n_updates, n_draws; /* the second counts each antenna pair */
    double power;
    double centre_hz;
    double variance_hz2;       /* about the centre; noise can make it negative */
    double standard_error_hz2; /* the standard error that noise leaves in variance_hz2 */
    double first_lag_s;        /* between neighbouring snapshots */
    double lag_s;              /* the lag that the last measurement rested on */
} doppler_moments;

/* One gain over time, as one transmit antenna's snapshots give it. */
typedef struct {
    size_t n_snapshots;
    size_t least_lag;      /* in snapshots */
    size_t first, end;     /* of those that count */
    const double *times_s; /* [snapshot], ascending */
    const float *noise;    /* [snapshot]: the variance of a value */
    const fade_cf *values; /* [rx][snapshot] */
} trace;

typedef enum {
    DOPPLER_PLAIN,
    DOPPLER_HASTY,  /* shortens the memory, after a change */
    DOPPLER_STEADY, /* leaves out jumps, which are the radio's and not the channel's */
} doppler_mode;

/* Adds what `n_traces` traces of the same gain show.
 * `scratch` holds as many values as the traces have snapshots. */
void doppler_update(doppler_moments *m, const trace *traces, size_t n_traces, size_t n_rx,
                    doppler_mode mode, double *scratch);
/* NaN until measured. */
double doppler_centre_hz(const doppler_moments *m);
/* 0 when a clear gain shows no spread; NaN when noise hides it, or the snapshots are too far apart.
 */
double doppler_spread_hz(const doppler_moments *m);

#endif
