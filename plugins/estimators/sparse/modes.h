/* The channel's course over the last pilot symbols, as a few modes of its correlation in time. */
#ifndef SPARSE_MODES_H
#define SPARSE_MODES_H

#include <fadescope/base.h>

enum { MAX_MODES = 16, MODE_TIMES = 32 };

typedef struct {
    size_t n_times, n_modes;
    double times_s[MODE_TIMES];
    double doppler_hz;
    double powers[MAX_MODES];              /* of a channel of unit power, highest first */
    double vectors[MAX_MODES][MODE_TIMES]; /* orthonormal */
} time_modes;

/* Takes n_times, times_s and doppler_hz. Modes that stay under the noise at `snr` are left out. */
void modes_find(time_modes *m, double snr);
/* values[mode]: the modes at any time. */
void modes_at(const time_modes *m, double time_s, float *values);
/* weights[mode][time] estimates the modes' gains from the times that are `used`; the rest get 0. */
void modes_solve(const time_modes *m, const bool *used, double snr, float (*weights)[MODE_TIMES]);

#endif
