#include "maps.h"

#include "kernels.h"
#include "rows.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

/* The delay axis shows the paths and four resolution bins to either side. */
#define MARGIN_RAD 7.2

typedef struct {
    double first, last;
    double at[FADE_MAP_SIZE];
} map_axis;

/* weights[rx][n], conjugated. */
static void set_beam(const axes *a, double doa_deg, fade_cf *weights, size_t n)
{
    fade_cf steering[FADE_MAX_CHANNELS];
    steer_space(a, angle_from_deg(a, doa_deg), steering, NULL);
    for (size_t rx = 0; rx < a->observed->n_rx; rx++) {
        weights[rx * n] = conjf(steering[rx]);
    }
}

void mapper_init(mapper *m, const axes *a, fade_arena *arena)
{
    const observation *o = a->observed;
    const size_t n_sets = max_sets(o), cf = sizeof(fade_cf);
    m->tone = fade_arena_alloc(arena, o->n_columns, cf);
    m->correlations = fade_arena_alloc(arena, n_sets * o->n_rx, cf);
    m->column = fade_arena_alloc(arena, n_sets * padded(o->n_rx), cf);
    m->compass = fade_arena_alloc(arena, (size_t)o->n_rx * FADE_ANGLE_BINS, cf);
    m->bearings = fade_arena_alloc(arena, (size_t)o->n_rx * FADE_MAP_SIZE, cf);
    m->shifts = fade_arena_alloc(arena, n_sets * FADE_MAP_SIZE, cf);
    m->sums =
        fade_arena_alloc(arena, FADE_ANGLE_BINS + (size_t)FADE_MAP_SIZE * padded(o->n_rx), cf);
    for (int deg = 0; !arena->failed && deg < FADE_ANGLE_BINS; deg++) {
        set_beam(a, deg, m->compass + deg, FADE_ANGLE_BINS);
    }
}

/* A bin can be wider than a peak, so one that holds paths is sampled at the strongest of them. */
static map_axis make_map_axis(const axes *a, const model *found, axis_name name, double first,
                              double last)
{
    map_axis r = {.first = first, .last = last};
    double energies[FADE_MAP_SIZE] = {0};
    const double step = (last - first) / (FADE_MAP_SIZE - 1);
    for (int i = 0; i < FADE_MAP_SIZE; i++) {
        r.at[i] = first + i * step;
    }
    for (uint32_t p = 0; step > 0 && p < found->n_paths; p++) {
        const double own = found->paths[p].at[name];
        const double value = name == ANGLE ? angle_to_deg(a, own) : own;
        const size_t bin = (size_t)fmax(rint((value - first) / step), 0) % FADE_MAP_SIZE;
        const double energy = model_energy(found, p, a->observed);
        if (energy > energies[bin]) {
            energies[bin] = energy;
            r.at[bin] = value;
        }
    }
    return r;
}

static map_axis map_delay_axis(const axes *a, const model *found)
{
    const axis *x = &a->of[DELAY];
    double first_s = found->n_paths ? x->high : x->low, last_s = found->n_paths ? x->low : x->high;
    for (uint32_t p = 0; p < found->n_paths; p++) {
        first_s = fmin(first_s, found->paths[p].at[DELAY] - MARGIN_RAD / x->rad_per_unit);
        last_s = fmax(last_s, found->paths[p].at[DELAY] + MARGIN_RAD / x->rad_per_unit);
    }
    return make_map_axis(a, found, DELAY, fmax(first_s, x->low), fmin(last_s, x->high));
}

static void label(fade_map *map, const map_axis *delays, const map_axis *rows)
{
    map->delay_first_s = delays->first;
    map->delay_last_s = delays->last;
    map->first = rows->first;
    map->last = rows->last;
}

static void correlate_at_delay(mapper *m, const observation *o, double delay_s)
{
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        steer_comb(c, delay_s, m->tone);
        correlate_rows(m->correlations + c->first_row, o->values + c->offset, m->tone, c->n_rows,
                       c->stride);
    }
    for (size_t s = 0; s < o->n_sets; s++) {
        memcpy(m->column + s * padded(o->n_rx), m->correlations + o->sets[s].row,
               o->n_rx * sizeof *m->column);
    }
}

/* power[n]: each beam's, averaged over the sets. */
static void beam_powers(mapper *m, const observation *o, const fade_cf *weights, size_t n,
                        double unit, float *power)
{
    memset(power, 0, n * sizeof *power);
    for (size_t s = 0; s < o->n_sets; s++) {
        const pilot_set *set = &o->sets[s];
        const double terms = o->combs[set->comb].weight * o->n_alive;
        const double share = 1.0 / (o->tx_first[set->tx + 1] - o->tx_first[set->tx]);
        combine_rows(m->sums, NULL, m->column + s * padded(o->n_rx), 0, weights, 1, o->n_rx, n);
        add_power(power, m->sums, (float)(share / (terms * terms)), n);
    }
    for (size_t i = 0; i < n; i++) {
        power[i] = (float)(power[i] * unit);
    }
}

/* power[FADE_MAP_SIZE]: each Doppler's, averaged over the antennas. */
static void doppler_powers(mapper *m, const observation *o, double unit, float *power)
{
    const size_t width = padded(o->n_rx);
    memset(power, 0, FADE_MAP_SIZE * sizeof *power);
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        combine_rows(m->sums, NULL, m->shifts + f->first_set, o->n_sets,
                     m->column + f->first_set * width, FADE_MAP_SIZE, f->n_sets, width);
        for (size_t i = 0; i < FADE_MAP_SIZE; i++) {
            power[i] += (float)(fade_energy(m->sums + i * width, width) * unit /
                                (f->weight * f->weight * o->n_alive));
        }
    }
}

static void put_column(fade_map *map, size_t column, const float *power)
{
    for (size_t row = 0; row < FADE_MAP_SIZE; row++) {
        map->power[row * FADE_MAP_SIZE + column] = power[row];
    }
}

static uint32_t drawable(const axes *a)
{
    const bool delay = a->of[DELAY].active, angle = a->of[ANGLE].active;
    return (angle ? FADE_HAS_ANGLE_SPECTRUM : 0U) | (delay && angle ? FADE_HAS_DELAY_ANGLE : 0U) |
           (delay && a->of[DOPPLER].active ? FADE_HAS_DELAY_DOPPLER : 0U);
}

static void prepare(mapper *m, const axes *a, const model *found, const map_axis *delays,
                    uint32_t parts, fade_estimate *out)
{
    const observation *o = a->observed;
    if (parts & FADE_HAS_ANGLE_SPECTRUM) {
        memset(out->angle_spectrum, 0, FADE_ANGLE_BINS * sizeof *out->angle_spectrum);
    }
    if (parts & FADE_HAS_DELAY_ANGLE) {
        const double first_deg = a->line ? a->broadside_deg - 90 : 0;
        const double span_deg = a->line ? 180 : 360 - 360.0 / FADE_MAP_SIZE;
        const map_axis rows = make_map_axis(a, found, ANGLE, first_deg, first_deg + span_deg);
        label(&out->delay_angle, delays, &rows);
        for (size_t i = 0; i < FADE_MAP_SIZE; i++) {
            set_beam(a, rows.at[i], m->bearings + i, FADE_MAP_SIZE);
        }
    }
    if (parts & FADE_HAS_DELAY_DOPPLER) {
        const map_axis rows =
            make_map_axis(a, found, DOPPLER, a->of[DOPPLER].low, a->of[DOPPLER].high);
        label(&out->delay_doppler, delays, &rows);
        for (size_t i = 0; i < FADE_MAP_SIZE; i++) {
            make_phasors(m->shifts + i * o->n_sets, o->times_s, -rows.at[i], o->n_sets);
        }
    }
}

void draw_maps(mapper *m, const axes *a, const model *found, fade_estimate *out)
{
    const observation *o = a->observed;
    const uint32_t parts = out->wanted & drawable(a);
    if (!parts) {
        return;
    }
    const map_axis delays = map_delay_axis(a, found);
    const double unit = o->scale * o->scale / o->layout->n_tx;
    prepare(m, a, found, &delays, parts, out);
    float power[FADE_ANGLE_BINS];
    for (size_t column = 0; column < (a->of[DELAY].active ? FADE_MAP_SIZE : 1); column++) {
        correlate_at_delay(m, o, delays.at[column]);
        if (parts & FADE_HAS_ANGLE_SPECTRUM) {
            beam_powers(m, o, m->compass, FADE_ANGLE_BINS, unit, power);
            for (size_t deg = 0; deg < FADE_ANGLE_BINS; deg++) {
                float *shown = &out->angle_spectrum[deg];
                *shown = power[deg] > *shown ? power[deg] : *shown;
            }
        }
        if (parts & FADE_HAS_DELAY_ANGLE) {
            beam_powers(m, o, m->bearings, FADE_MAP_SIZE, unit, power);
            put_column(&out->delay_angle, column, power);
        }
        if (parts & FADE_HAS_DELAY_DOPPLER) {
            doppler_powers(m, o, unit, power);
            put_column(&out->delay_doppler, column, power);
        }
    }
    out->has |= parts;
}

static double leading_edge_s(const axes *a, const float *profile, double noise)
{
    const axis *x = &a->of[DELAY];
    const double floor_lin = noise * a->observed->n_sets * a->observed->n_alive;
    const uint32_t top = (uint32_t)index_of_largest(profile, x->n_bins);
    const double level = sqrt(floor_lin + (profile[top] - floor_lin) / 4);
    uint32_t bin = 0;
    while (bin < top && sqrtf(profile[bin]) < level) {
        bin++;
    }
    const double here = sqrtf(profile[bin]), before = bin > 0 ? sqrtf(profile[bin - 1]) : here;
    const double back = here > before ? fmax((here - level) / (here - before), 0) : 0;
    return x->low + (bin - back) * x->step;
}

double leading_bearing_deg(mapper *m, const axes *a, const float *profile, double noise)
{
    float power[FADE_ANGLE_BINS];
    correlate_at_delay(m, a->observed, leading_edge_s(a, profile, noise));
    beam_powers(m, a->observed, m->compass, FADE_ANGLE_BINS, 1, power);
    const size_t top = index_of_largest(power, FADE_ANGLE_BINS);
    const double deg =
        (double)top + fade_parabola_peak(power[(top + FADE_ANGLE_BINS - 1) % FADE_ANGLE_BINS],
                                         power[top], power[(top + 1) % FADE_ANGLE_BINS]);
    return angle_to_deg(a, axis_confine(&a->of[ANGLE], angle_from_deg(a, deg)));
}
