/* The delay of a first path that is too weak, and too close to a later one, to have a peak of its
 * own in the delay profile. */
#ifndef CORE_FRONTEND_FIRST_PATH_H
#define CORE_FRONTEND_FIRST_PATH_H

#include <fadescope/base.h>

enum { FIRST_PATH_ROWS = 64 };

/* Pilots of one symbol on one antenna. */
typedef struct {
    const double *places; /* frequencies, as shares of the band */
    const fade_cf *values;
    size_t count;
} pilot_row;

/* Delays are in resolution bins, and the paths lie between `low` and `high`. NaN unless a few
 * separate paths explain the pilots, as on a diffuse or a noisy channel. `scratch` holds 6 rows. */
double find_first_path(const pilot_row *rows, size_t n_rows, double low, double high,
                       fade_cf *scratch);

#endif
