/* Where the paths begin and end in the tracker's mean delay profile. */
#ifndef CORE_FRONTEND_EXTENT_H
#define CORE_FRONTEND_EXTENT_H

#include <fadescope/base.h>

/* All lengths are in the profile's bins. */
typedef struct {
    const fade_cf *values; /* [size], circular; the real parts are the power */
    double *scratch;       /* [size] */
    size_t size;
    double cell, prefix; /* the resolution, and the longest delay that the signal allows */
    bool has_sidelobes;  /* from uneven pilots: they would pass for weak paths */
} mean_profile;

typedef struct {
    double first, last;
} extent;

extent find_extent(const mean_profile *p);

#endif
