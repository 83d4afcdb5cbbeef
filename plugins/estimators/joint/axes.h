/* The three coordinates of a wavefront: their ranges, search grids and steering vectors. */
#ifndef JOINT_AXES_H
#define JOINT_AXES_H

#include "observation.h"

#include <fadescope/param.h>

/* One resolution bin, in radians of RMS phase change over the data: 2 pi / sqrt(12). */
#define RESOLUTION_RAD 1.8

/* Seconds; the sine of the angle from broadside for a line, else radians; Hz. */
typedef enum { DELAY, ANGLE, DOPPLER, N_AXES } axis_name;

typedef struct {
    double at[N_AXES];
} position;

typedef struct {
    bool active;   /* the data tells its values apart; otherwise it stays at 0 */
    bool periodic; /* `high` is the same as `low` */
    double low, high;
    double rad_per_unit; /* the RMS phase change over the data */
    double step;         /* bin i is at low + i step */
    uint32_t n_bins;
} axis;

typedef struct {
    axis of[N_AXES];
    const observation *observed;
    double gap_hz;  /* between the pilots that decide which delays alias */
    bool staggered; /* it takes several sets to fill that gap */
    bool line;      /* the array is one */
    double broadside_deg;
    fade_point *elements; /* in wavelengths about their centre; a line lies along x */
    fade_interval doppler_window_hz;
    uint32_t max_doppler_bins;
    bool many_sets; /* so that Doppler is searched by FFT, always on max_doppler_bins */
    bool narrowed;  /* the Doppler range was cut to fit those bins */
    double *scratch;
} axes;

/* Leaves the delay grid to the search. Windows are NaN when not given. */
fade_status axes_init(axes *a, const observation *o, fade_interval delay_window_s,
                      fade_interval doppler_window_hz, fade_arena *arena, fade_error *err);
/* Follows the times and the antennas of the frames now held. */
void axes_update(axes *a);
uint32_t axes_active(const axes *a);

/* Wraps or clamps a value into the range. */
double axis_confine(const axis *x, double value);
/* How far two values are apart, in RMS radians. */
double axis_distance_rad(const axis *x, double a, double b);

double angle_to_deg(const axes *a, double angle);
double angle_from_deg(const axes *a, double doa_deg);
/* [rx], 0 for an antenna that is left out. `slopes` may be NULL; it gets each antenna's phase
 * change per RMS radian of the angle. */
void steer_space(const axes *a, double angle, fade_cf *out, float *slopes);
/* [stride], times the roots of the weights. */
void steer_comb(const comb *c, double delay_s, fade_cf *out);

#endif
