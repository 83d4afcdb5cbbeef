#include "bearings.h"

#include "sample.h"

#include <fadescope/array.h>
#include <fadescope/dsp.h>
#include <math.h>

#define RAD_PER_DEG (FADE_PI / 180)
/* The two-sided 95% point of the normal distribution. */
#define Z_95 1.959964
/* Just short of a half turn, since an interval whose ends meet would read as empty. */
#define WIDEST_MARGIN_DEG 179.9

enum { HISTORY_FRAMES = 256 }; /* the median of this many is good to 3% of the frames */

/* A bearing, and how far its interval reaches to either side. */
typedef struct {
    double doa_deg, anticlockwise_deg, clockwise_deg;
} bearing_margins;

struct bearing_history {
    const array_facts *array;
    thinned frames;                                                       /* of bearing_margins */
    double margins_deg[HISTORY_FRAMES + 1], ends_deg[HISTORY_FRAMES + 1]; /* scratch */
};

static void measure_aperture(array_facts *facts, const fade_layout *layout)
{
    const double rad_per_m = 2 * FADE_PI * layout->carrier_hz / FADE_LIGHT_MPS, n = layout->n_rx;
    const fade_point *first = layout->positions_m, *end = first + layout->n_rx;
    fade_point centre = {0, 0};
    for (const fade_point *p = first; p < end; p++) {
        centre = (fade_point){centre.x + p->x / n, centre.y + p->y / n};
    }
    for (const fade_point *p = first; p < end; p++) {
        const double x = (p->x - centre.x) * rad_per_m, y = (p->y - centre.y) * rad_per_m;
        facts->moment_xx += x * x / n;
        facts->moment_xy += x * y / n;
        facts->moment_yy += y * y / n;
    }
    facts->n_elements = layout->n_rx;
}

array_facts array_facts_of(const fade_layout *layout, double heading_deg)
{
    array_facts facts = {.obstacle = fade_array_obstacle(layout),
                         .heading_deg = heading_deg,
                         .spacing_wavelengths = NAN};
    const fade_point *p = layout->positions_m;
    for (uint32_t i = 0; !facts.obstacle && i < layout->n_rx; i++) {
        for (uint32_t j = 0; j < i; j++) {
            const double distance =
                hypot(p[i].x - p[j].x, p[i].y - p[j].y) * layout->carrier_hz / FADE_LIGHT_MPS;
            facts.spacing_wavelengths =
                fmin(facts.spacing_wavelengths, distance > 0 ? distance : NAN);
        }
    }
    facts.is_line = !facts.obstacle && fade_array_is_line(p, layout->n_rx, &facts.broadside_deg);
    if (!facts.obstacle) {
        measure_aperture(&facts, layout);
    }
    return facts;
}

double bearing_difference(double a_deg, double b_deg)
{
    return remainder(a_deg - b_deg, 360);
}

static double compass(double angle_deg)
{
    const double turned = fmod(angle_deg, 360);
    return turned < 0 ? fmod(turned + 360, 360) : turned;
}

double bearing_fold(const array_facts *array, double doa_deg)
{
    if (!array->is_line) {
        return compass(doa_deg);
    }
    const double aside = bearing_difference(doa_deg, array->broadside_deg);
    return array->broadside_deg + (fabs(aside) <= 90 ? aside : copysign(180, aside) - aside);
}

void bearing_complete(const array_facts *array, channel_figures *figures)
{
    figures->doa_mirror_deg =
        array->is_line ? compass(2 * array->broadside_deg + 180 - figures->doa_deg) : NAN;
    figures->bearing_deg = compass(figures->doa_deg + array->heading_deg);
}

double angular_spread_deg(const fade_path *paths, uint32_t n_paths)
{
    double complex sum = 0;
    double power = 0, first = 0, second = 0;
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        sum += isnan(p->doa_deg) ? 0 : p->power_lin * cexp(I * p->doa_deg * FADE_PI / 180);
    }
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        if (!isnan(p->doa_deg)) {
            const double aside = bearing_difference(p->doa_deg, carg(sum) * 180 / FADE_PI);
            power += p->power_lin;
            first += p->power_lin * aside;
            second += p->power_lin * aside * aside;
        }
    }
    return power > 0 ? sqrt(fmax(second / power - pow(first / power, 2), 0)) : NAN;
}

/* The RMS phase change over the elements for a radian of bearing, or on a line for a unit of the
 * sine of the angle from broadside. */
static double aperture_rad(const array_facts *array, double doa_deg)
{
    const double angle_rad = (array->is_line ? array->broadside_deg : doa_deg) * RAD_PER_DEG;
    const double c = cos(angle_rad), s = sin(angle_rad);
    return sqrt(fmax(
        array->moment_xx * c * c - 2 * array->moment_xy * c * s + array->moment_yy * s * s, 0));
}

static double sine_from_broadside(const array_facts *array, double doa_deg)
{
    return sin((doa_deg - array->broadside_deg) * RAD_PER_DEG);
}

/* A line's errors are normal in the sine. This is the standard error there whose ends, cut off at
 * endfire, lie twice doa_std_deg apart. Other arrays' is in radians. */
static double standard_error(const array_facts *array, const fade_path *path)
{
    if (!array->is_line) {
        return path->doa_std_deg * RAD_PER_DEG;
    }
    const double std_rad = fmin(path->doa_std_deg, 90) * RAD_PER_DEG, c = cos(std_rad);
    const double sine = fabs(sine_from_broadside(array, path->doa_deg));
    return sine < c * c ? sin(std_rad) * sqrt(1 - sine * sine / (c * c)) : sine - cos(2 * std_rad);
}

/* Widens the margins to hold `doa_deg` and `reach` around it, in the units of standard_error. */
static void include_bearing(const array_facts *array, double doa_deg, double reach,
                            bearing_margins *margins)
{
    double low_deg = bearing_difference(doa_deg, margins->doa_deg) - reach / RAD_PER_DEG;
    double high_deg = low_deg + 2 * reach / RAD_PER_DEG;
    if (array->is_line) {
        /* Past one end, the grating lobe enters at the other. Wider lines are warned of anyway. */
        const double sine = sine_from_broadside(array, doa_deg);
        const bool aliases = array->spacing_wavelengths <= WIDE_SPACING &&
                             fabs(sine) + reach > 1 / array->spacing_wavelengths - 1;
        const double to_broadside_deg = array->broadside_deg - margins->doa_deg;
        low_deg = to_broadside_deg + asin(aliases ? -1 : fmax(sine - reach, -1)) / RAD_PER_DEG;
        high_deg = to_broadside_deg + asin(aliases ? 1 : fmin(sine + reach, 1)) / RAD_PER_DEG;
    }
    margins->anticlockwise_deg = fmax(margins->anticlockwise_deg, -low_deg);
    margins->clockwise_deg = fmax(margins->clockwise_deg, high_deg);
}

static bearing_margins frame_margins(const array_facts *array, const fade_path *paths,
                                     uint32_t n_paths, double unexplained_share)
{
    double total_lin = 0;
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        total_lin += p->power_lin;
    }
    /* A disturbance of power D that mimics a turn moves a path of power P by sqrt(D / 2P) in RMS
     * phase. This is the D that the standard error implies, or else what is left unexplained. */
    const double aperture = aperture_rad(array, paths->doa_deg);
    const double disturbance_lin =
        fmax(2 * paths->power_lin * pow(standard_error(array, paths) * aperture, 2),
             unexplained_share * total_lin);
    const double reach = Z_95 * sqrt(disturbance_lin / (2 * paths->power_lin)) / aperture;
    /* A likelihood-ratio test, with D shared among the beams: a path that falls short by less than
     * this may be the stronger one. */
    const double shortfall_lin = Z_95 * Z_95 / 2 * disturbance_lin / array->n_elements;
    bearing_margins margins = {paths->doa_deg, 0, 0};
    for (const fade_path *p = paths;
         p < paths + n_paths && p->power_lin >= paths->power_lin - shortfall_lin; p++) {
        if (!isnan(p->doa_deg)) {
            include_bearing(array, p->doa_deg, reach, &margins);
        }
    }
    return margins;
}

static fade_interval to_interval(const array_facts *array, bearing_margins m)
{
    if (array->is_line) {
        return (fade_interval){fmax(m.doa_deg - m.anticlockwise_deg, array->broadside_deg - 90),
                               fmin(m.doa_deg + m.clockwise_deg, array->broadside_deg + 90)};
    }
    return (fade_interval){compass(m.doa_deg - fmin(m.anticlockwise_deg, WIDEST_MARGIN_DEG)),
                           compass(m.doa_deg + fmin(m.clockwise_deg, WIDEST_MARGIN_DEG))};
}

bearing_history *bearing_history_create(const array_facts *array, fade_arena *arena)
{
    bearing_history *history = fade_arena_alloc(arena, 1, sizeof *history);
    if (history) {
        history->array = array;
        thinned_init(&history->frames, HISTORY_FRAMES, sizeof(bearing_margins), arena);
    }
    return arena->failed ? NULL : history;
}

fade_interval bearing_history_add(bearing_history *history, const fade_path *paths,
                                  uint32_t n_paths, double unexplained_share)
{
    const array_facts *array = history->array;
    if (array->obstacle || n_paths == 0 || !isfinite(paths->doa_deg) ||
        !(paths->doa_std_deg >= 0)) {
        return (fade_interval){NAN, NAN};
    }
    const bearing_margins margins = frame_margins(array, paths, n_paths, unexplained_share);
    bearing_margins *kept = thinned_next(&history->frames);
    if (kept) {
        *kept = margins;
    }
    return to_interval(array, margins);
}

/* Of an even count, the lower of the middle two. */
static double low_median(double *values, size_t count)
{
    values[count] = -INFINITY;
    return fade_median(values, count + 1 - count % 2);
}

/* Still multipath and array errors repeat in every frame, so a run's margin is no less than the
 * median frame's. It also reaches as far as most frames' intervals do. `side` is 1 for clockwise.
 */
static double run_margin_deg(bearing_history *history, double doa_deg, int side)
{
    const bearing_margins *frames = (const bearing_margins *)history->frames.items;
    const size_t count = history->frames.count;
    for (size_t i = 0; i < count; i++) {
        history->margins_deg[i] = side > 0 ? frames[i].clockwise_deg : frames[i].anticlockwise_deg;
        history->ends_deg[i] =
            side * bearing_difference(frames[i].doa_deg, doa_deg) + history->margins_deg[i];
    }
    return fmax(low_median(history->margins_deg, count), low_median(history->ends_deg, count));
}

fade_interval bearing_history_interval(bearing_history *history, double doa_deg)
{
    if (history->frames.count == 0 || isnan(doa_deg)) {
        return (fade_interval){NAN, NAN};
    }
    const bearing_margins margins = {doa_deg, run_margin_deg(history, doa_deg, -1),
                                     run_margin_deg(history, doa_deg, 1)};
    return to_interval(history->array, margins);
}
