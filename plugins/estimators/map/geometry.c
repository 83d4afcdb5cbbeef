#include "geometry.h"

#include <fadescope/statistics.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_GROUP = 16,     /* the longest cycle of staggered sets that is recognised */
    SHORT_SET = 6,      /* fewer pilots cannot tell a delay from noise */
    FLANK_RES_BINS = 4, /* a path at the layout's limit is seen by its flank beyond it */
};

typedef struct {
    const fade_layout *layout;
    const map_observation *seen;
    bool *used;        /* [subcarrier] */
    double *positions; /* [subcarrier] */
} workspace;

/* Marks the subcarriers that an antenna's first `group` sets use, and returns their number. */
static size_t mark_used(const workspace *s, uint32_t tx, uint32_t group)
{
    size_t count = 0;
    memset(s->used, 0, s->layout->n_subcarriers * sizeof *s->used);
    for (size_t i = 0; i < map_min(group, s->seen->n_sets[tx]); i++) {
        const fade_pilot_set *set = &s->seen->sets[tx][i];
        for (size_t p = 0; p < set->count; p++) {
            count += !s->used[set->subcarriers[p]];
            s->used[set->subcarriers[p]] = true;
        }
    }
    return count;
}

/* Between those subcarriers; NaN if there is only one. */
static double typical_gap(const workspace *s, uint32_t tx, uint32_t group, bool in_hz)
{
    mark_used(s, tx, group);
    size_t n = 0;
    for (size_t k = 0; k < s->layout->n_subcarriers; k++) {
        s->positions[n] = in_hz ? s->layout->freqs_hz[k] : (double)k;
        n += s->used[k];
    }
    return fade_typical_gap(s->positions, n);
}

static double widest_gap_hz(const workspace *s, uint32_t group)
{
    double widest = NAN;
    for (uint32_t tx = 0; tx < s->layout->n_tx; tx++) {
        widest = fmax(widest, typical_gap(s, tx, group, true));
    }
    return widest;
}

/* The sets after which the subcarriers repeat, to within a fifth, for hidden pilots. */
static uint32_t stagger_cycle(const workspace *s)
{
    uint32_t group = 1;
    for (uint32_t tx = 0; tx < s->layout->n_tx; tx++) {
        const double all = (double)mark_used(s, tx, MAX_GROUP);
        while ((double)mark_used(s, tx, group) < 0.8 * all) {
            group++;
        }
    }
    return group;
}

static double usual_spacing_hz(const workspace *s)
{
    const size_t n = s->layout->n_subcarriers;
    return fade_typical_gap(memcpy(s->positions, s->layout->freqs_hz, n * sizeof(double)), n);
}

static void measure_delay_range(map_geometry *geometry, const workspace *s)
{
    const fade_layout *layout = s->layout;
    uint32_t first = UINT32_MAX, last = 0;
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        for (size_t i = 0; i < s->seen->n_sets[tx]; i++) {
            const fade_pilot_set *set = &s->seen->sets[tx][i];
            first = (uint32_t)map_min(first, set->subcarriers[0]);
            last = (uint32_t)map_max(last, set->subcarriers[set->count - 1]);
        }
    }
    geometry->first_subcarrier = first;
    geometry->n_subcarriers = last + 1 - first;
    geometry->comb_step = (uint32_t)fmax(0, typical_gap(s, 0, 1, false));

    /* One set alone is best, as Doppler then leaves no ghost at its aliases. It must span the
     * prefix with a tenth to spare. */
    const bool one_spans = 1.1 * layout->prefix_s * widest_gap_hz(s, 1) < 1;
    geometry->group = one_spans && !geometry->short_sets ? 1 : stagger_cycle(s);
    const double gap_hz = widest_gap_hz(s, one_spans ? 1 : geometry->group);
    if (isnan(gap_hz)) {
        geometry->delays_s = (fade_interval){0, layout->prefix_s};
        return;
    }
    geometry->band_hz = layout->freqs_hz[last] - layout->freqs_hz[first] + gap_hz;
    if (!one_spans) {
        const double used = (double)mark_used(s, 0, geometry->group);
        geometry->leakage = fmax(geometry->leakage, 1 - used * gap_hz / geometry->band_hz);
    }
    const double flank_s = FLANK_RES_BINS / geometry->band_hz;
    const double earliest_s = layout->delay_min_s - flank_s,
                 latest_s = layout->delay_max_s + flank_s;
    /* The second bound is for a few pilots close together in a wide band. */
    const double width_s = fmin(fmin(1 / gap_hz, 4 * geometry->n_subcarriers / geometry->band_hz),
                                latest_s - earliest_s);
    const double preferred_s = (fmin(layout->prefix_s, width_s) - width_s) / 2;
    const double low_s = fmin(fmax(preferred_s, earliest_s), latest_s - width_s);
    geometry->delays_s = (fade_interval){low_s, low_s + width_s};
    const double spacing_hz =
        fmax(usual_spacing_hz(s), geometry->band_hz / (8.0 * geometry->n_subcarriers));
    geometry->even_step_hz =
        spacing_hz * fmax(1, floor(1 / (spacing_hz * (width_s + 2 * flank_s))));
}

/* A set's weights as a pattern on a full comb: all but their mean is scattered. */
static double set_leakage(const fade_layout *layout, const fade_pilot_set *set, double gap_hz)
{
    double sum = 0, square_sum = 0;
    for (size_t p = 0; p < set->count; p++) {
        sum += set->weights[p];
        square_sum += (double)set->weights[p] * set->weights[p];
    }
    const double extent_hz =
        layout->freqs_hz[set->subcarriers[set->count - 1]] - layout->freqs_hz[set->subcarriers[0]];
    return fmax(0, 1 - sum * sum / (square_sum * (extent_hz / gap_hz + 1)));
}

static void measure_sets(map_geometry *geometry, const workspace *s)
{
    const double gap_hz = widest_gap_hz(s, 1);
    double n_sets = 0, n_short = 0;
    for (uint32_t tx = 0; tx < s->layout->n_tx; tx++) {
        for (size_t i = 0; i < s->seen->n_sets[tx]; i++, n_sets++) {
            const fade_pilot_set *set = &s->seen->sets[tx][i];
            geometry->n_values += (size_t)set->count * s->layout->n_rx;
            geometry->leakage += set_leakage(s->layout, set, gap_hz);
            n_short += set->count > 1 && set->count < SHORT_SET;
        }
    }
    geometry->leakage /= n_sets;
    geometry->short_sets = n_short > n_sets / 4;
}

static void measure_doppler_range(map_geometry *geometry, const fade_layout *layout,
                                  const map_observation *seen)
{
    geometry->group_gap_s = layout->frame_period_s;
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        const uint32_t n = (uint32_t)map_group_count(geometry, seen->n_sets[tx]);
        const fade_pilot_set *last = seen->sets[tx] + (size_t)(n - 1) * geometry->group;
        const double span_s = last->time_s - seen->sets[tx][0].time_s;
        if (n > geometry->most_groups) {
            geometry->most_groups = n;
            geometry->group_gap_s = span_s > 0 ? span_s / (n - 1) : layout->frame_period_s;
        }
    }
    if (!(geometry->group_gap_s > 0)) {
        geometry->group_gap_s = 1; /* snapshots without times: any unit will do */
    }
    geometry->dopplers_hz =
        (fade_interval){-0.5 / geometry->group_gap_s, 0.5 / geometry->group_gap_s};
    const uint32_t n = layout->n_symbols;
    geometry->frame_span_s =
        n > 1 ? (layout->times_s[n - 1] - layout->times_s[0]) * n / (n - 1) : 0;
}

bool map_geometry_make(map_geometry *geometry, const fade_layout *layout,
                       const map_observation *seen)
{
    *geometry = (map_geometry){0};
    const workspace s = {layout, seen, calloc(layout->n_subcarriers, sizeof(bool)),
                         calloc(layout->n_subcarriers, sizeof(double))};
    const bool ready = s.used && s.positions;
    if (ready) {
        measure_sets(geometry, &s);
        measure_delay_range(geometry, &s);
        measure_doppler_range(geometry, layout, seen);
    }
    free(s.used);
    free(s.positions);
    return ready;
}
