#include "axes.h"

#include "kernels.h"
#include "rows.h"

#include <fadescope/array.h>
#include <fadescope/dsp.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

/* Grid steps in RMS radians. Half a step loses (step/2)^2 of a peak's power, which must not make
 * another lobe the highest: uneven samples have lobes nearly as high as the true one. */
#define EVEN_ANGLE_STEP_RAD 0.45
#define EVEN_DOPPLER_STEP_RAD 0.7
#define UNEVEN_STEP_RAD 0.15
#define COARSEST_STEP_RAD 0.9

enum {
    MAX_ANGLE_BINS = 16384, /* enough for an array about 500 wavelengths across */
    MAX_DENSE_SETS = 32,    /* beyond this an FFT over the sets is quicker than steering vectors */
    DENSE_DOPPLER_BINS = 2048, /* bounds the time that steering vectors take */
};

static bool is_multiple(double value, double unit)
{
    return fabs(value / unit - rint(value / unit)) < 1e-3;
}

static void set_grid(axis *x, uint32_t n_bins)
{
    x->n_bins = n_bins;
    x->step = (x->high - x->low) / (x->periodic ? n_bins : n_bins - 1);
}

static double bins_needed(const axis *x, double step_rad)
{
    return fmax(ceil((x->high - x->low) * x->rad_per_unit / step_rad), 2) + !x->periodic;
}

static const axis idle = {.n_bins = 1, .rad_per_unit = 1};

/* Only the spread among values that share a gain tells delays apart. */
static double frequency_spread_hz(const observation *o)
{
    double sum = 0, total = 0;
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        double first = 0, second = 0;
        const double origin_hz = o->combs[o->sets[f->first_set].comb].freqs_hz[0];
        for (uint32_t s = f->first_set; s < f->first_set + f->n_sets; s++) {
            const comb *c = &o->combs[o->sets[s].comb];
            for (uint32_t k = 0; k < c->count; k++) {
                const double weight = (double)c->sqrt_weights[k] * c->sqrt_weights[k];
                first += weight * (c->freqs_hz[k] - origin_hz);
                second += weight * pow(c->freqs_hz[k] - origin_hz, 2);
            }
        }
        sum += f->n_groups * (second - first * first / f->weight);
        total += f->n_groups * f->weight;
    }
    return sqrt(fmax(sum, 0) / total);
}

/* The pilot spacing of the densest comb; NaN when each has one pilot. */
static double comb_gap_hz(const observation *o, double *scratch)
{
    double least_hz = NAN;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        memcpy(scratch, c->freqs_hz, c->count * sizeof *scratch);
        least_hz = fmin(least_hz, fade_typical_gap(scratch, c->count));
    }
    return least_hz;
}

/* The same over all of one antenna's sets together, for the antenna where it is least. */
static double union_gap_hz(const observation *o, double *scratch)
{
    const fade_layout *layout = o->layout;
    double least_hz = NAN;
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        memset(scratch, 0, layout->n_subcarriers * sizeof *scratch);
        for (uint32_t s = o->tx_first[tx]; s < o->tx_first[tx + 1]; s++) {
            const fade_pilot_set *source = o->combs[o->sets[s].comb].source;
            for (uint32_t k = 0; k < source->count; k++) {
                scratch[source->subcarriers[k]] = 1;
            }
        }
        size_t n = 0;
        for (uint32_t k = 0; k < layout->n_subcarriers; k++) {
            if (scratch[k] > 0) {
                scratch[n++] = layout->freqs_hz[k];
            }
        }
        least_hz = fmin(least_hz, fade_typical_gap(scratch, n));
    }
    return least_hz;
}

static bool pilots_on_lattice(const observation *o, double gap_hz)
{
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        const double origin_hz = o->combs[o->sets[f->first_set].comb].freqs_hz[0];
        for (uint32_t s = f->first_set; s < f->first_set + f->n_sets; s++) {
            const comb *c = &o->combs[o->sets[s].comb];
            for (uint32_t k = 0; k < c->count; k++) {
                if (!is_multiple(c->freqs_hz[k] - origin_hz, gap_hz)) {
                    return false;
                }
            }
        }
    }
    return true;
}

static void plan_delay(axes *a, fade_interval window_s)
{
    const observation *o = a->observed;
    const fade_layout *layout = o->layout;
    const bool given = !isnan(window_s.low);
    axis x = {.active = true,
              .low = given ? window_s.low : layout->delay_min_s,
              .high = given ? window_s.high : layout->delay_max_s,
              .rad_per_unit = 2 * FADE_PI * frequency_spread_hz(o)};
    a->gap_hz = comb_gap_hz(o, a->scratch);
    /* Staggered sets reach further in delay, at the cost of Doppler range: only when needed. */
    const double needed_s = given ? x.high - x.low : layout->prefix_s;
    if (o->across_time && !(a->gap_hz * needed_s < 1)) {
        const double union_hz = union_gap_hz(o, a->scratch);
        a->staggered = union_hz > 0 && !(union_hz > 0.99 * a->gap_hz);
        a->gap_hz = a->staggered ? union_hz : a->gap_hz;
    }
    if (!(a->gap_hz > 0 && x.rad_per_unit > 0 && x.high > x.low)) {
        a->of[DELAY] = idle;
        return;
    }
    const double period_s = 1 / a->gap_hz;
    if (x.high - x.low > (1 - 1e-6) * period_s) {
        /* Keep one alias: the one around the prefix, with some room before delay 0. */
        const double start_s = fmin((layout->prefix_s - period_s) / 2, -period_s / 16);
        x.low = given ? x.low : fmax(x.low, fmin(start_s, x.high - period_s));
        x.high = x.low + period_s;
        x.periodic = pilots_on_lattice(o, a->gap_hz);
    }
    a->of[DELAY] = x;
}

/* The RMS phase change per unit of the angle, at that angle. */
static double array_spread_rad(const axes *a, double angle)
{
    const double by_x = a->line ? 1 : cos(angle), by_y = a->line ? 0 : -sin(angle);
    double sum = 0;
    for (uint32_t rx = 0; rx < a->observed->n_rx; rx++) {
        sum += pow(a->elements[rx].x * by_x + a->elements[rx].y * by_y, 2);
    }
    return 2 * FADE_PI * sqrt(sum / a->observed->n_rx);
}

static void place_elements(axes *a)
{
    const fade_layout *layout = a->observed->layout;
    const fade_point *positions_m = layout->positions_m;
    a->line = fade_array_is_line(positions_m, layout->n_rx, &a->broadside_deg);
    const double rotation_rad = a->line ? a->broadside_deg * FADE_PI / 180 : 0;
    const double per_m = layout->carrier_hz / FADE_LIGHT_MPS;
    fade_point centre = {0, 0};
    for (uint32_t rx = 0; rx < layout->n_rx; rx++) {
        centre.x += positions_m[rx].x / layout->n_rx;
        centre.y += positions_m[rx].y / layout->n_rx;
    }
    for (uint32_t rx = 0; rx < layout->n_rx; rx++) {
        const double x = (positions_m[rx].x - centre.x) * per_m;
        const double y = (positions_m[rx].y - centre.y) * per_m;
        a->elements[rx] = (fade_point){x * cos(rotation_rad) - y * sin(rotation_rad),
                                       x * sin(rotation_rad) + y * cos(rotation_rad)};
    }
}

/* In wavelengths, the step of the lattice that a line's elements lie on; 0 if there is none. */
static double line_lattice(const axes *a)
{
    const uint32_t n_rx = a->observed->n_rx;
    double least = INFINITY;
    for (uint32_t i = 0; i < n_rx; i++) {
        for (uint32_t j = 0; j < i; j++) {
            const double gap = fabs(a->elements[i].x - a->elements[j].x);
            least = gap > 1e-6 ? fmin(least, gap) : least;
        }
    }
    for (uint32_t i = 0; i < n_rx; i++) {
        if (!is_multiple(a->elements[i].x - a->elements[0].x, least)) {
            return 0;
        }
    }
    return isfinite(least) ? least : 0;
}

static fade_status plan_angle(axes *a, fade_error *err)
{
    place_elements(a);
    axis x = {.active = true, .periodic = true, .high = 2 * FADE_PI};
    double step_rad = UNEVEN_STEP_RAD;
    if (a->line) {
        /* Of the bearings that a wide spacing confuses, keep the one nearest broadside. */
        const double spacing = line_lattice(a), n_rx = a->observed->n_rx;
        x.periodic = spacing > 0.5 - 1e-6;
        x.high = x.periodic ? 0.5 / spacing : 1;
        x.low = -x.high;
        x.rad_per_unit = array_spread_rad(a, 0);
        const bool filled = x.rad_per_unit < 2 * FADE_PI * spacing * n_rx / sqrt(12);
        step_rad = filled ? EVEN_ANGLE_STEP_RAD : step_rad;
    } else {
        for (int deg = 0; deg < 180; deg++) {
            x.rad_per_unit += array_spread_rad(a, deg * FADE_PI / 180) / 180;
        }
    }
    if (!(bins_needed(&x, EVEN_ANGLE_STEP_RAD) <= MAX_ANGLE_BINS)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the antennas lie about %.0f wavelengths from their centre, too wide "
                              "to search; check the array and the carrier, or set dimensions: time",
                              x.rad_per_unit / (2 * FADE_PI));
    }
    set_grid(&x, padded((uint32_t)fmin(bins_needed(&x, step_rad), MAX_ANGLE_BINS)));
    a->of[ANGLE] = x;
    return FADE_OK;
}

/* The median time from a set to the next, or on a staggered lattice to the next with its comb. */
static double set_gap_s(const axes *a, uint32_t tx, bool same_comb, double *longest_s)
{
    const observation *o = a->observed;
    size_t n = 0;
    for (uint32_t s = o->tx_first[tx]; s < o->tx_first[tx + 1]; s++) {
        uint32_t next = s + 1;
        while (same_comb && next < o->tx_first[tx + 1] && o->sets[next].comb != o->sets[s].comb) {
            next++;
        }
        if (next < o->tx_first[tx + 1] && o->times_s[next] > o->times_s[s]) {
            a->scratch[n] = o->times_s[next] - o->times_s[s];
            *longest_s = fmax(*longest_s, a->scratch[n++]);
        }
    }
    return fade_median(a->scratch, n);
}

static double time_spread_s(const observation *o)
{
    double sum = 0, total = 0;
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        double first = 0, second = 0;
        for (uint32_t s = f->first_set; s < f->first_set + f->n_sets; s++) {
            const double after_s = o->times_s[s] - o->times_s[f->first_set];
            first += o->combs[o->sets[s].comb].weight * after_s;
            second += o->combs[o->sets[s].comb].weight * after_s * after_s;
        }
        sum += second - first * first / f->weight;
        total += f->weight;
    }
    return sqrt(fmax(sum, 0) / total);
}

/* Sets the range, and returns the bins that it calls for; 0 if there is nothing to search. */
static double plan_doppler_range(axes *a)
{
    const observation *o = a->observed;
    double gap_s = NAN, longest_s = 0;
    for (uint32_t tx = 0; o->across_time && tx < o->layout->n_tx; tx++) {
        const double own_s = set_gap_s(a, tx, a->staggered, &longest_s);
        gap_s = fmin(gap_s, isnan(own_s) ? set_gap_s(a, tx, false, &longest_s) : own_s);
    }
    if (isnan(gap_s)) {
        a->of[DOPPLER] = idle;
        return 0;
    }
    bool lattice = true;
    for (uint32_t s = 0; lattice && s < o->n_sets; s++) {
        lattice = is_multiple(o->times_s[s] - o->times_s[o->tx_first[o->sets[s].tx]], gap_s);
    }
    const bool given = !isnan(a->doppler_window_hz.low);
    const double centre_hz = given ? (a->doppler_window_hz.low + a->doppler_window_hz.high) / 2 : 0;
    const double asked_hz =
        given ? a->doppler_window_hz.high - a->doppler_window_hz.low : 1 / gap_s;
    const bool periodic = lattice && asked_hz * gap_s > 1 - 1e-6;
    const double width_hz = periodic ? 1 / gap_s : asked_hz;
    a->of[DOPPLER] = (axis){.active = true,
                            .periodic = periodic,
                            .low = centre_hz - width_hz / 2,
                            .high = centre_hz + width_hz / 2,
                            .rad_per_unit = 2 * FADE_PI * time_spread_s(o)};
    const bool even = longest_s < 3 * gap_s && width_hz * gap_s < 1.01;
    return bins_needed(&a->of[DOPPLER], even ? EVEN_DOPPLER_STEP_RAD : UNEVEN_STEP_RAD);
}

void axes_update(axes *a)
{
    a->of[ANGLE].active = a->observed->across_space && a->observed->n_alive > 1;
    a->narrowed = false;
    const double needed = plan_doppler_range(a);
    axis *x = &a->of[DOPPLER];
    if (!x->active) {
        return;
    }
    if (bins_needed(x, COARSEST_STEP_RAD) > a->max_doppler_bins) {
        const double centre_hz = (x->low + x->high) / 2;
        const double half_hz = (a->max_doppler_bins - 1) * COARSEST_STEP_RAD / x->rad_per_unit / 2;
        x->low = centre_hz - half_hz;
        x->high = centre_hz + half_hz;
        x->periodic = false;
        a->narrowed = true;
    }
    const bool all = a->many_sets || needed > a->max_doppler_bins;
    set_grid(x, all ? a->max_doppler_bins : (uint32_t)needed);
}

static void size_doppler(axes *a)
{
    const observation *o = a->observed;
    const bool times_vary = o->max_frames > 1 || o->layout->flags & FADE_LAYOUT_UNEVEN;
    const double needed = fmax(plan_doppler_range(a), 4);
    /* Uneven sets need a longer FFT, so steering vectors stay quicker up to more sets.
     */
    const bool uneven = times_vary || !a->of[DOPPLER].periodic;
    a->many_sets =
        o->across_time && o->n_sets > (uneven && o->across_space ? 4U : 1U) * MAX_DENSE_SETS;
    if (a->many_sets) {
        const double bins =
            fmin(times_vary ? 2 * needed : needed, fmax(32.0 * o->n_sets, DENSE_DOPPLER_BINS));
        a->max_doppler_bins = (uint32_t)fade_fft_size((size_t)fmin(bins, 1 << 22));
    } else if (o->across_time) {
        a->max_doppler_bins = (uint32_t)fmin(times_vary ? 32 * needed : needed, DENSE_DOPPLER_BINS);
    } else {
        a->max_doppler_bins = 1;
    }
}

fade_status axes_init(axes *a, const observation *o, fade_interval delay_window_s,
                      fade_interval doppler_window_hz, fade_arena *arena, fade_error *err)
{
    *a = (axes){.observed = o, .doppler_window_hz = doppler_window_hz, .of[ANGLE] = idle};
    a->elements = fade_arena_alloc(arena, o->n_rx, sizeof *a->elements);
    a->scratch = fade_arena_alloc(arena, o->n_columns + o->layout->n_subcarriers + max_sets(o),
                                  sizeof *a->scratch);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search ranges");
    }
    plan_delay(a, delay_window_s);
    const fade_status status = o->across_space ? plan_angle(a, err) : FADE_OK;
    if (status == FADE_OK) {
        size_doppler(a);
        axes_update(a);
    }
    return status;
}

uint32_t axes_active(const axes *a)
{
    return (uint32_t)a->of[DELAY].active + a->of[ANGLE].active + a->of[DOPPLER].active;
}

double axis_confine(const axis *x, double value)
{
    if (x->periodic) {
        return value - (x->high - x->low) * floor((value - x->low) / (x->high - x->low));
    }
    return fmin(fmax(value, x->low), x->high);
}

double axis_distance_rad(const axis *x, double a, double b)
{
    return fabs(x->periodic ? remainder(a - b, x->high - x->low) : a - b) * x->rad_per_unit;
}

double angle_to_deg(const axes *a, double angle)
{
    if (a->line) {
        return a->broadside_deg + asin(fmin(fmax(angle, -1), 1)) * 180 / FADE_PI;
    }
    return angle * 180 / FADE_PI;
}

double angle_from_deg(const axes *a, double doa_deg)
{
    return a->line ? sin((doa_deg - a->broadside_deg) * FADE_PI / 180) : doa_deg * FADE_PI / 180;
}

void steer_space(const axes *a, double angle, fade_cf *out, float *slopes)
{
    const observation *o = a->observed;
    const double east = a->line ? angle : sin(angle);
    const double north = a->line ? sqrt(fmax(1 - angle * angle, 0)) : cos(angle);
    const double unit = 2 * FADE_PI / a->of[ANGLE].rad_per_unit;
    double phase_cycles[FADE_MAX_CHANNELS];
    for (uint32_t rx = 0; rx < o->n_rx; rx++) {
        const fade_point p = a->elements[rx];
        phase_cycles[rx] = p.x * east + p.y * north;
        if (slopes) {
            slopes[rx] = (float)(unit * (a->line ? p.x : p.x * north - p.y * east));
        }
    }
    make_phasors(out, phase_cycles, 1, o->n_rx);
    scale_each(out, out, o->alive, o->n_rx);
}

void steer_comb(const comb *c, double delay_s, fade_cf *out)
{
    make_phasors(out, c->freqs_hz, -delay_s, c->stride);
    scale_each(out, out, c->sqrt_weights, c->stride);
}
