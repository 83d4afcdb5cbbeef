#include "mean_profile.h"

#include <math.h>
#include <stdlib.h>

/* Power is gathered in cells of delay, each of which gives one tap or two. */
enum { MAX_CELLS = MAX_TAPS / 2 };

/* In resolution bins: a cell with less spread than this is one tap. */
#define ONE_TAP_BINS 0.05
/* So is one whose spread makes less than this share of the whole variance. Its halves might
 * otherwise fall under the threshold when they are played back. */
#define ONE_TAP_SHARE 0.005
/* A cell this far under the threshold holds only the skirt of a path in the next. */
#define SKIRT_DB 10.0
/* The curve goes this many resolution bins past the taps, to show the floor. */
#define MARGIN_BINS 8.0

/* Moments of delay, in seconds from first_s. */
typedef struct {
    double first_s, width_s;
    delay_bin sums[MAX_CELLS];
} delay_cells;

static delay_cells cells_over(double first_s, double last_s, double resolution_s)
{
    return (delay_cells){.first_s = first_s - resolution_s / 2,
                         .width_s = fmax(resolution_s, (last_s - first_s) / (MAX_CELLS - 1))};
}

/* `bin` has moments in steps about `at_s`, and its power belongs at `centroid_s`. */
static void add_bin(delay_cells *c, delay_bin bin, double step_s, double at_s, double centroid_s)
{
    const double cell = fmax(0, fmin((centroid_s - c->first_s) / c->width_s, MAX_CELLS - 1));
    const double d = at_s - c->first_s, first = bin.first * step_s;
    delay_bin *sum = &c->sums[(size_t)cell];
    sum->power += bin.power;
    sum->first += d * bin.power + first;
    sum->second += d * d * bin.power + 2 * d * first + bin.second * step_s * step_s;
}

/* Two equal taps, a standard deviation to each side, have the cell's mean and spread. */
static void list_taps(const delay_cells *c, double resolution_s, double threshold_db, tap_list *out)
{
    double strongest = 0;
    delay_bin all = {0};
    for (const delay_bin *sum = c->sums; sum < c->sums + MAX_CELLS; sum++) {
        strongest = fmax(strongest, sum->power);
        all = (delay_bin){all.power + sum->power, all.first + sum->first, all.second + sum->second};
    }
    const double negligible = ONE_TAP_SHARE * (all.second - all.first * all.first / all.power);
    const double least = strongest * pow(10, -(threshold_db + SKIRT_DB) / 10);
    for (const delay_bin *sum = c->sums; sum < c->sums + MAX_CELLS; sum++) {
        if (!(sum->power > least)) {
            continue;
        }
        const double mean_s = sum->first / sum->power, at_s = c->first_s + mean_s;
        const double spread_s = sqrt(fmax(sum->second / sum->power - mean_s * mean_s, 0));
        if (spread_s > ONE_TAP_BINS * resolution_s &&
            sum->power * spread_s * spread_s > negligible) {
            out->taps[out->count++] = (tap){at_s - spread_s, sum->power / 2};
            out->taps[out->count++] = (tap){at_s + spread_s, sum->power / 2};
        } else {
            out->taps[out->count++] = (tap){at_s, sum->power};
        }
    }
    tap_list_tidy(out);
}

/* The ports' timing is no part of the channel, so each is moved to the mean of all. `moments` holds
 * each port's power and first moment. */
static double port_shift(const delay_bin *moments, size_t n_tx, size_t tx)
{
    delay_bin all = {0};
    for (size_t i = 0; i < n_tx; i++) {
        all.power += moments[i].power;
        all.first += moments[i].first;
    }
    return moments[tx].power > 0 && all.power > 0
               ? all.first / all.power - moments[tx].first / moments[tx].power
               : 0;
}

static void taps_of_profile(const profile_bins *b, mean_profile *out)
{
    const fade_profile *axis = &b->store->axis;
    const size_t n_tx = b->store->n_tx;
    delay_bin ports[FADE_MAX_TX] = {0};
    double first = INFINITY, last = -INFINITY;
    for (size_t e = 0; e < b->count; e++) {
        for (size_t tx = 0; b->kept[e] && tx < n_tx; tx++) {
            const delay_bin bin = b->by_port[tx * b->count + e];
            ports[tx].power += b->gain[e] * bin.power;
            ports[tx].first += b->gain[e] * (b->place[e] * bin.power + bin.first);
            first = fmin(first, b->centroid[e]);
            last = fmax(last, b->centroid[e]);
        }
    }
    delay_cells cells = cells_over(axis->first_s + first * axis->step_s,
                                   axis->first_s + last * axis->step_s, axis->resolution_s);
    for (size_t tx = 0; tx < n_tx; tx++) {
        const double start_s = axis->first_s + port_shift(ports, n_tx, tx) * axis->step_s;
        for (size_t e = 0; e < b->count; e++) {
            const delay_bin bin = b->by_port[tx * b->count + e];
            const double gain = b->gain[e];
            if (b->kept[e]) {
                add_bin(&cells, (delay_bin){gain * bin.power, gain * bin.first, gain * bin.second},
                        axis->step_s, start_s + b->place[e] * axis->step_s,
                        axis->first_s + b->centroid[e] * axis->step_s);
            }
        }
    }
    list_taps(&cells, axis->resolution_s, out->threshold_db, &out->kept);
}

static void taps_of_paths(const delay_histogram *h, mean_profile *out)
{
    const delay_axis *axis = &h->axis;
    delay_bin ports[FADE_MAX_TX] = {0};
    double first_s = INFINITY, last_s = -INFINITY, by_port = 0;
    for (uint32_t i = h->low; i < h->high; i++) {
        for (size_t tx = 0; h->kept[i] && tx < axis->n_tx; tx++) {
            const delay_bin bin = h->bins[(1 + tx) * axis->n_bins + i];
            ports[tx].power += bin.power;
            ports[tx].first += i * bin.power + bin.first;
            by_port += bin.power;
            first_s = fmin(first_s, axis->first_s + i * axis->step_s);
            last_s = fmax(last_s, axis->first_s + i * axis->step_s);
        }
    }
    delay_cells cells = cells_over(first_s, last_s, 1 / axis->bandwidth_hz);
    /* Group 0 is all ports together, for an estimator that does not tell them apart. */
    for (size_t group = by_port > 0; group <= (by_port > 0 ? axis->n_tx : 0); group++) {
        const double shift = group ? port_shift(ports, axis->n_tx, group - 1) : 0;
        for (uint32_t i = h->low; i < h->high; i++) {
            const double at_s = axis->first_s + (i + shift) * axis->step_s;
            if (h->kept[i]) {
                add_bin(&cells, h->bins[group * axis->n_bins + i], axis->step_s, at_s, at_s);
            }
        }
    }
    list_taps(&cells, 1 / axis->bandwidth_hz, out->threshold_db, &out->kept);
}

/* The axis is periodic, so the curve may run over either end. */
static void draw_curve(const profile_bins *b, mean_profile *out)
{
    const fade_profile *axis = &b->store->axis;
    const double first_s = out->kept.taps[0].delay_s;
    const double span_s = out->kept.taps[out->kept.count - 1].delay_s - first_s;
    const double margin_s = fmax(MARGIN_BINS * axis->resolution_s, span_s / 2);
    const int64_t n = axis->n_bins;
    const int64_t length = (int64_t)fmin((span_s + 1.5 * margin_s) / axis->step_s + 2, (double)n);
    const double before = fmax((double)length - span_s / axis->step_s, 0) / 3;
    const int64_t first = (int64_t)floor((first_s - axis->first_s) / axis->step_s - before);
    const int64_t merged = (length + CURVE_POINTS - 1) / CURVE_POINTS;
    const double scale = b->gate.bins_per_resolution / b->strongest;
    out->count = (uint32_t)((length + merged - 1) / merged);
    out->first_s = axis->first_s + ((double)first + (double)(merged - 1) / 2) * axis->step_s;
    out->step_s = (double)merged * axis->step_s;
    out->noise_floor_lin = scale * b->gate.floor;
    for (int64_t i = 0; i < length; i++) {
        float *point = &out->power_lin[i / merged];
        *point = fmaxf(*point, (float)(scale * b->power[((first + i) % n + n) % n]));
    }
}

void mean_profile_fill(mean_profile *out, profile_bins *bins, const delay_histogram *paths,
                       double threshold_db)
{
    *out = (mean_profile){.threshold_db = threshold_db, .noise_floor_lin = NAN};
    if (bins) {
        /* The figures leave it marked for one port. */
        profile_bins_keep_port(bins, bins->store->n_tx, threshold_db);
        out->bandwidth_hz = 1 / bins->store->axis.resolution_s;
    }
    if (paths && paths->axis.bandwidth_hz > 0) {
        out->bandwidth_hz = paths->axis.bandwidth_hz;
        taps_of_paths(paths, out);
    } else if (bins) {
        taps_of_profile(bins, out);
    }
    if (bins && bins->strongest > 0 && out->kept.count) {
        draw_curve(bins, out);
    }
}

static int by_delay(const void *a, const void *b)
{
    const tap *x = a, *y = b;
    return (x->delay_s > y->delay_s) - (x->delay_s < y->delay_s);
}

void tap_list_tidy(tap_list *list)
{
    double strongest = 0;
    qsort(list->taps, list->count, sizeof *list->taps, by_delay);
    for (uint32_t i = 0; i < list->count; i++) {
        strongest = fmax(strongest, list->taps[i].power_lin);
    }
    for (uint32_t i = 0; i < list->count; i++) {
        list->taps[i].power_lin /= strongest;
    }
}

double tap_list_spread_s(const tap_list *list)
{
    fade_path paths[MAX_TAPS];
    for (uint32_t i = 0; i < list->count; i++) {
        paths[i] =
            (fade_path){.delay_s = list->taps[i].delay_s, .power_lin = list->taps[i].power_lin};
    }
    return list->count ? delay_stats_of(paths, list->count, INFINITY).rms_s : NAN;
}
