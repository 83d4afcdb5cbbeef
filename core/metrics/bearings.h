/* From an estimator's angles to the ones reported. */
#ifndef CORE_METRICS_BEARINGS_H
#define CORE_METRICS_BEARINGS_H

#include "report.h"

/* In wavelengths: one half, and a little for rounded dimensions. */
#define WIDE_SPACING 0.505

typedef struct {
    const char *obstacle; /* why there are no bearings, or NULL */
    bool is_line;
    double broadside_deg, heading_deg;
    double spacing_wavelengths; /* between the closest elements */
} array_facts;

array_facts array_facts_of(const fade_layout *layout, double heading_deg);
/* Within 90 degrees of a line's broadside, or else in 0..360. */
double bearing_fold(const array_facts *array, double doa_deg);
/* The shortest turn from b to a. */
double bearing_difference(double a_deg, double b_deg);
/* From doa_deg, sets the mirror and the compass bearing. */
void bearing_complete(const array_facts *array, channel_figures *figures);
/* The power-weighted RMS about the circular mean. NaN without bearings. */
double angular_spread_deg(const fade_path *paths, uint32_t n_paths);

#endif
