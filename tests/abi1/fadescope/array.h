/* Antenna geometry. Bearings are clockwise from +y. */
#ifndef FADESCOPE_ARRAY_H
#define FADESCOPE_ARRAY_H

#include <fadescope/frame.h>

/* Why a layout can give no bearing, or NULL when it can. */
FADE_EXPORT const char *fade_array_obstacle(const fade_layout *layout);
/* True when the elements lie on one line, which cannot tell its two sides apart. *broadside_deg
 * is then the normal within -90..90, and bearings are reported within 90 degrees of it. */
FADE_EXPORT bool fade_array_is_line(const fade_point *positions_m, uint32_t n,
                                    double *broadside_deg);
/* out[i] = exp(j 2 pi (x sin(doa) + y cos(doa)) / wavelength). */
FADE_EXPORT void fade_array_steer(const fade_layout *layout, double doa_deg, fade_cf *out);

#endif
