/* From an estimator's angles to the ones reported. */
#ifndef CORE_METRICS_BEARINGS_H
#define CORE_METRICS_BEARINGS_H

#include "report.h"

#include <fadescope/param.h>

/* In wavelengths: one half, and a little for rounded dimensions. */
#define WIDE_SPACING 0.505

typedef struct {
    const char *obstacle; /* why there are no bearings, or NULL */
    bool is_line;
    double broadside_deg, heading_deg;
    double spacing_wavelengths; /* between the closest elements */
    uint32_t n_elements;
    double moment_xx, moment_xy, moment_yy; /* of the elements about their centre, in rad^2 */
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

/* The 95% intervals of the strongest path's bearing, frame by frame and over a run. They run
 * clockwise from `low` to `high`, and are NaN when unknown. See docs/methods/bearings.md. */
typedef struct bearing_history bearing_history;

/* `array` must outlive it. Returns NULL when the arena fails. */
bearing_history *bearing_history_create(const array_facts *array, fade_arena *arena);
/* Returns the interval of one frame's paths, which are folded and strongest first.
 * `unexplained_share` is the structured power that they leave, over their own; 0 if none. */
fade_interval bearing_history_add(bearing_history *history, const fade_path *paths,
                                  uint32_t n_paths, double unexplained_share);
/* The interval of the run's median bearing. */
fade_interval bearing_history_interval(bearing_history *history, double doa_deg);

#endif
