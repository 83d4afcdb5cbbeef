#include "manifold.h"

#include <fadescope/array.h>
#include <fadescope/estimate.h>
#include <math.h>

/* Grid points: enough for the smallest array, and for one about 150 wavelengths across. */
enum { MIN_GRID = 32, MAX_GRID = 16384 };

static const double DEG = FADE_PI / 180;
/* RMS phase change from one grid point to the next. Half way between, a beam has lost 1%. */
static const double GRID_STEP_RAD = 0.2;

static double phase_at(const manifold *a, size_t rx, double east, double north)
{
    return a->phase_rad[rx].x * east + a->phase_rad[rx].y * north;
}

static void fill_row(const manifold *a, double east, double north, double complex *row)
{
    for (size_t i = 0; i < a->n_rx; i++) {
        row[i] = cexp(I * phase_at(a, i, east, north));
    }
}

/* Returns the RMS distance from the centre, in radians. */
static double place_elements(manifold *a, const fade_layout *layout)
{
    const double per_m = 2 * FADE_PI * layout->carrier_hz / FADE_LIGHT_MPS, n = (double)a->n_rx;
    fade_point centre = {0, 0};
    for (size_t i = 0; i < a->n_rx; i++) {
        centre.x += layout->positions_m[i].x / n;
        centre.y += layout->positions_m[i].y / n;
    }
    double sum = 0;
    for (size_t i = 0; i < a->n_rx; i++) {
        fade_point p = {(layout->positions_m[i].x - centre.x) * per_m,
                        (layout->positions_m[i].y - centre.y) * per_m};
        if (a->line) {
            p = (fade_point){p.x * cos(a->broadside_deg * DEG) - p.y * sin(a->broadside_deg * DEG),
                             0};
        }
        a->phase_rad[i] = p;
        sum += p.x * p.x + p.y * p.y;
    }
    return sqrt(sum / n);
}

/* The shift in sine after which a line's response repeats; infinite unless all gaps are multiples
 * of the smallest. */
static double line_period(const manifold *a)
{
    double gap = INFINITY;
    for (size_t i = 0; i < a->n_rx; i++) {
        for (size_t j = 0; j < i; j++) {
            const double apart = fabs(a->phase_rad[i].x - a->phase_rad[j].x);
            gap = apart > 0 ? fmin(gap, apart) : gap;
        }
    }
    for (size_t i = 1; i < a->n_rx; i++) {
        if (fabs(remainder(a->phase_rad[i].x - a->phase_rad[0].x, gap)) > 1e-3 * gap) {
            return INFINITY;
        }
    }
    return 2 * FADE_PI / gap;
}

fade_status manifold_init(manifold *a, const fade_layout *layout, fade_arena *arena,
                          fade_error *err)
{
    *a = (manifold){.n_rx = layout->n_rx, .limit = FADE_PI, .cyclic = true};
    a->line = fade_array_is_line(layout->positions_m, layout->n_rx, &a->broadside_deg);
    a->phase_rad = fade_arena_alloc(arena, a->n_rx, sizeof *a->phase_rad);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the array");
    }
    const double radius_rad = place_elements(a, layout);
    if (a->line) {
        /* Of bearings that a wide spacing makes alike, only the one nearest broadside is kept. */
        const double half_period = line_period(a) / 2;
        a->cyclic = half_period < 1 + 1e-6;
        a->limit = a->cyclic ? half_period : 1;
    }
    const double span_rad = 2 * a->limit * radius_rad, points = ceil(span_rad / GRID_STEP_RAD);
    if (!(points <= MAX_GRID)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the antennas lie %.3g wavelengths from their centre, too far to "
                              "scan; check that positions are in metres and the carrier in Hz",
                              radius_rad / (2 * FADE_PI));
    }
    a->beams = fmax(span_rad / 2, 1);
    a->n_grid = (size_t)fmax(points, MIN_GRID);
    a->step = 2 * a->limit / (double)a->n_grid;
    a->grid = fade_arena_alloc(arena, a->n_grid * a->n_rx, sizeof *a->grid);
    a->compass = fade_arena_alloc(arena, FADE_ANGLE_BINS * a->n_rx, sizeof *a->compass);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the array's response");
    }
    for (size_t g = 0; g < a->n_grid; g++) {
        const double direction = manifold_grid_direction(a, g);
        fill_row(a, a->line ? direction : sin(direction), cos(direction), a->grid + g * a->n_rx);
    }
    for (size_t bin = 0; bin < FADE_ANGLE_BINS; bin++) {
        const double angle_rad = ((double)bin - a->broadside_deg) * DEG;
        fill_row(a, sin(angle_rad), cos(angle_rad), a->compass + bin * a->n_rx);
    }
    return FADE_OK;
}

double manifold_grid_direction(const manifold *a, size_t index)
{
    return ((double)index + 0.5) * a->step - a->limit;
}

static double clamp_sine(double sine)
{
    return fmin(fmax(sine, -1), 1);
}

double manifold_wrap(const manifold *a, double direction)
{
    return a->cyclic ? remainder(direction, 2 * a->limit) : clamp_sine(direction);
}

double manifold_bearing_deg(const manifold *a, double direction)
{
    return a->line ? a->broadside_deg + asin(clamp_sine(direction)) / DEG
                   : fmod(direction / DEG + 360, 360);
}

double manifold_std_deg(const manifold *a, double direction, double standard_error)
{
    if (!a->line) {
        return fmin(standard_error / DEG, 180);
    }
    return (asin(clamp_sine(direction + standard_error)) -
            asin(clamp_sine(direction - standard_error))) /
           (2 * DEG);
}

void manifold_steer(const manifold *a, const subspace *s, double direction,
                    double complex *response, double complex *derivative)
{
    const double east = a->line ? direction : sin(direction), north = a->line ? 1 : cos(direction);
    for (size_t i = 0; i < s->m; i++) {
        const double phase_rad = phase_at(a, s->used[i], east, north);
        response[i] = s->weight[i] * CMPLX(cos(phase_rad), sin(phase_rad));
        if (derivative) {
            derivative[i] = I * phase_at(a, s->used[i], north, -east) * response[i];
        }
    }
}

void manifold_weigh(const subspace *s, const double complex *row, double complex *response)
{
    for (size_t i = 0; i < s->m; i++) {
        response[i] = s->weight[i] * row[s->used[i]];
    }
}
