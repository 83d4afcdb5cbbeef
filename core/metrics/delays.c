#include "delays.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>
#include <string.h>

enum { BINS_PER_CELL = 4, MAX_BINS = 1 << 15 };

double prefix_gain(prefix_loss loss, double delay_s)
{
    /* The window starts up to a third of the prefix early, and about a quarter on such channels.
     * Past half a symbol, a path is more interference than signal. */
    const double late_s = delay_s - loss.prefix_s,
                 missed_s = late_s + fmin(late_s, loss.prefix_s / 4);
    const double missed = loss.body_s > 0 ? fmin(missed_s / loss.body_s, 0.5) : 0;
    return missed > 0 ? 1 / ((1 - missed) * (1 - missed)) : 1;
}

double layout_bandwidth_hz(const fade_layout *layout)
{
    const double n = layout->n_subcarriers;
    return n > 1 ? (layout->freqs_hz[layout->n_subcarriers - 1] - layout->freqs_hz[0]) * n / (n - 1)
                 : 0;
}

delay_axis delay_axis_for_paths(const fade_layout *layout)
{
    const double width_s = layout->delay_max_s - layout->delay_min_s,
                 bandwidth_hz = layout_bandwidth_hz(layout);
    const double count = fmin(ceil(width_s * bandwidth_hz * BINS_PER_CELL), MAX_BINS);
    return (delay_axis){layout->delay_min_s,
                        count > 0 ? width_s / count : 1,
                        (uint32_t)count + 1,
                        layout->n_tx,
                        layout->n_rx,
                        bandwidth_hz,
                        false};
}

static size_t n_groups(const delay_axis *axis)
{
    return 1 + (size_t)axis->n_tx + axis->n_rx;
}

void delay_histogram_init(delay_histogram *h, const delay_axis *axis, fade_arena *arena)
{
    *h = (delay_histogram){.axis = *axis, .low = axis->n_bins};
    h->bins = fade_arena_alloc(arena, n_groups(axis) * axis->n_bins, sizeof *h->bins);
    h->kept = fade_arena_alloc(arena, axis->n_bins, sizeof *h->kept);
    correlation_terms_init(&h->terms, (size_t)(axis->n_tx + 1) * axis->n_bins, arena);
}

void delay_histogram_clear(delay_histogram *h)
{
    for (size_t g = 0; g < n_groups(&h->axis) && h->low < h->high; g++) {
        memset(h->bins + g * h->axis.n_bins + h->low, 0, (h->high - h->low) * sizeof *h->bins);
    }
    h->low = h->axis.n_bins;
    h->high = 0;
    h->n_frames = h->n_resolved = h->n_crowded = h->n_pairs = 0;
    h->noise_floor = 0;
}

void delay_histogram_add(delay_histogram *h, const delay_frame *frame)
{
    const delay_axis *axis = &h->axis;
    const size_t groups = n_groups(axis);
    for (size_t i = 0; i < frame->count; i++) {
        const double place = (frame->delays_s[i] - axis->first_s) / axis->step_s;
        const uint32_t bin = (uint32_t)fmax(0, fmin(place + 0.5, axis->n_bins - 1));
        const double offset = place - bin;
        h->low = bin < h->low ? bin : h->low;
        h->high = bin >= h->high ? bin + 1 : h->high;
        for (size_t g = 0; g < groups; g++) {
            const double power =
                frame->powers[i * groups + g] > 0 ? frame->powers[i * groups + g] : 0;
            delay_bin *b = &h->bins[g * axis->n_bins + bin];
            *b = (delay_bin){b->power + power, b->first + power * offset,
                             b->second + power * offset * offset};
        }
    }
    h->n_frames++;
    h->n_resolved += frame->resolved;
    h->n_crowded += frame->crowded;
    h->n_pairs += frame->pair;
    h->noise_floor += frame->noise_floor;
}

/* A path's estimate jitters over a few bins, so its power is that of the cell around it. */
static double local_power(const delay_histogram *h, const delay_bin *bins, int64_t at,
                          double *centre)
{
    const int64_t reach = h->axis.is_profile ? 0 : BINS_PER_CELL / 2;
    double power = 0, first = 0;
    for (int64_t i = at - reach > h->low ? at - reach : h->low; i <= at + reach && i < h->high;
         i++) {
        power += bins[i].power;
        first += bins[i].power * (double)i + bins[i].first;
    }
    if (centre) {
        *centre = first / power;
    }
    return power;
}

/* The mean of n noise powers stays below this multiple of their expectation. */
static double noise_margin(double n)
{
    return 1 + 4 / sqrt(n) + 6 / n;
}

static void keep_bins(delay_histogram *h, const delay_bin *bins, double links, double threshold_db)
{
    double strongest = 0;
    for (uint32_t i = h->low; i < h->high; i++) {
        strongest = bins[i].power > 0 ? fmax(strongest, local_power(h, bins, i, NULL)) : strongest;
    }
    const double level = fmax(strongest * pow(10, -threshold_db / 10),
                              h->noise_floor * noise_margin(links * (double)h->n_frames));
    for (uint32_t i = h->low; i < h->high; i++) {
        h->kept[i] = bins[i].power > 0 && local_power(h, bins, i, NULL) >= level;
    }
}

static bool marks_a_path(const delay_histogram *h, const delay_bin *bins, uint32_t i)
{
    return !h->axis.is_profile || (bins[i].power >= local_power(h, bins, (int64_t)i - 1, NULL) &&
                                   bins[i].power >= local_power(h, bins, (int64_t)i + 1, NULL));
}

static bool is_one_path(const delay_histogram *h, double variance_s2)
{
    const double cells = variance_s2 * pow(h->axis.bandwidth_hz, 2);
    const double share = (double)h->n_resolved / (double)h->n_frames;
    /* What is left then is the estimate's jitter, or the window's own width. */
    return h->axis.is_profile ? cells < 0.04 : share < 0.1 || (share < 0.5 && cells < 0.06);
}

/* Where a profile's peak lies, in bins: a parabola through the amplitudes' logarithms. */
static double peak_place(const delay_histogram *h, const delay_bin *bins, uint32_t i)
{
    const double left = log(local_power(h, bins, (int64_t)i - 1, NULL) / bins[i].power);
    const double right = log(local_power(h, bins, (int64_t)i + 1, NULL) / bins[i].power);
    return i + fade_parabola_peak(left, 0, right);
}

/* Paths that merge in a profile have no peaks of their own. The two points that have the profile's
 * first three moments always lie within the paths, so these reach at least that far. */
static void include_merged(const delay_histogram *h, const delay_bin *bins, double power,
                           delay_stats *d)
{
    double skew = 0, low_s = NAN, high_s = NAN;
    for (uint32_t i = h->low; i < h->high; i++) {
        if (h->kept[i]) {
            high_s = h->axis.first_s + i * h->axis.step_s;
            low_s = fmin(low_s, high_s);
            const double z = (high_s - d->mean_s) / d->rms_s;
            skew += bins[i].power / power * z * z * z;
        }
    }
    const double half = sqrt(1 + skew * skew / 4);
    d->min_s = fmin(d->min_s, fmax(low_s, d->mean_s + d->rms_s * (skew / 2 - half)));
    d->max_s = fmax(d->max_s, fmin(high_s, d->mean_s + d->rms_s * (skew / 2 + half)));
}

/* The power of a group's kept bins, and their mean place. */
static double kept_mean(const delay_histogram *h, size_t group, double *power)
{
    const delay_bin *bins = h->bins + group * h->axis.n_bins;
    double first = 0;
    *power = 0;
    for (uint32_t i = h->low; i < h->high; i++) {
        if (h->kept[i]) {
            *power += bins[i].power;
            first += bins[i].power * i + bins[i].first;
        }
    }
    return *power > 0 ? first / *power : 0;
}

/* The variance of the ports' mean delays, in bins squared. That is their timing, not the channel.
 */
static double port_skew(const delay_histogram *h)
{
    double total = 0, mean = 0, squares = 0;
    for (size_t tx = 0; h->axis.n_tx > 1 && tx < h->axis.n_tx; tx++) {
        double power = 0;
        const double offset = kept_mean(h, 1 + tx, &power) - mean;
        if (power > 0) {
            squares += offset * offset * power * total / (total + power);
            total += power;
            mean += offset * power / total;
        }
    }
    return total > 0 ? squares / total : 0;
}

static delay_stats group_stats(delay_histogram *h, size_t group, double links, double threshold_db,
                               double *total)
{
    const delay_axis *axis = &h->axis;
    const delay_bin *bins = h->bins + group * axis->n_bins;
    double power = 0, first = 0, second = 0, earliest = NAN, latest = NAN;
    keep_bins(h, bins, links, threshold_db);
    for (uint32_t i = h->low; i < h->high; i++) {
        if (h->kept[i]) {
            const double at = i - h->low;
            power += bins[i].power;
            first += bins[i].power * at + bins[i].first;
            second += bins[i].power * at * at + 2 * bins[i].first * at + bins[i].second;
            if (marks_a_path(h, bins, i)) {
                local_power(h, bins, i, &latest);
                latest = axis->is_profile ? peak_place(h, bins, i) : latest;
                earliest = isnan(earliest) ? latest : earliest;
            }
        }
    }
    *total = power;
    if (!(power > 0) || !(axis->bandwidth_hz > 0)) {
        return (delay_stats){NAN, NAN, NAN, NAN};
    }
    const double mean = first / power, mean_s = axis->first_s + (mean + h->low) * axis->step_s;
    /* Variances add under convolution, and a Hann window's is 1 / (3 B^2). */
    const double skew = group == 0 ? port_skew(h) : 0;
    const double variance_s2 = (second / power - mean * mean - skew) * pow(axis->step_s, 2) -
                               (axis->is_profile ? 1 / (3 * pow(axis->bandwidth_hz, 2)) : 0);
    h->jitter_s2 = 0;
    if (variance_s2 < pow(1e-4 * axis->step_s, 2) || is_one_path(h, variance_s2)) {
        h->jitter_s2 = axis->is_profile ? 0 : fmax(variance_s2, 0);
        return (delay_stats){mean_s, mean_s, mean_s, 0};
    }
    delay_stats stats = {fmin(mean_s, axis->first_s + earliest * axis->step_s),
                         fmax(mean_s, axis->first_s + latest * axis->step_s), mean_s,
                         sqrt(variance_s2)};
    if (axis->is_profile) {
        include_merged(h, bins, power, &stats);
    }
    return stats;
}

/* Each port's kept bins are taken about its own mean. */
static void measure_bandwidths(delay_histogram *h, channel_figures *out)
{
    const delay_axis *axis = &h->axis;
    const bool by_port = port_skew(h) > 0;
    correlation_terms terms = h->terms;
    double total = 0;
    for (size_t group = by_port; group <= (by_port ? axis->n_tx : 0); group++) {
        const delay_bin *bins = h->bins + group * axis->n_bins;
        double power = 0;
        const double mean = kept_mean(h, group, &power);
        total += power;
        for (uint32_t i = h->low; i < h->high; i++) {
            if (h->kept[i] && bins[i].power > 0) {
                terms.powers[terms.count] = bins[i].power;
                terms.delays_s[terms.count++] =
                    (i + bins[i].first / bins[i].power - mean) * axis->step_s;
            }
        }
    }
    for (size_t i = 0; i < terms.count; i++) {
        terms.powers[i] /= total;
    }
    /* Beyond 0.4 of the band, the taper's own correlation is under a third. */
    terms.limit_hz = axis->bandwidth_hz * (axis->is_profile ? 0.4 : 1);
    terms.taper_hz = axis->is_profile ? axis->bandwidth_hz : 0;
    correlation_bandwidths(&terms, out);
}

double delay_histogram_figures(delay_histogram *h, double threshold_db, channel_figures *out)
{
    const uint32_t n_tx = h->axis.n_tx, n_rx = h->axis.n_rx;
    double power = 0;
    for (uint32_t tx = 0; tx < n_tx; tx++) {
        out->tx[tx] = group_stats(h, 1 + tx, n_rx, threshold_db, &power);
    }
    for (uint32_t rx = 0; rx < n_rx; rx++) {
        out->rx[rx] = group_stats(h, 1 + n_tx + rx, n_tx, threshold_db, &power);
    }
    out->delay = group_stats(h, 0, n_tx * n_rx, threshold_db, &power);
    out->measured_bw_90_hz = out->measured_bw_50_hz = NAN;
    if (out->delay.rms_s > 0) {
        measure_bandwidths(h, out);
    }
    return power / (double)h->n_frames;
}

fade_interval delay_histogram_range(delay_histogram *h, double threshold_db)
{
    const double links = h->axis.n_tx * h->axis.n_rx;
    double power = 0;
    const double lower_s =
        group_stats(h, 0, links, fmax(threshold_db - THRESHOLD_MARGIN_DB, 0.1), &power).rms_s;
    const double higher_s =
        group_stats(h, 0, links, threshold_db + THRESHOLD_MARGIN_DB, &power).rms_s;
    return (fade_interval){fmin(lower_s, higher_s), fmax(lower_s, higher_s)};
}

bool delay_histogram_covers(const delay_histogram *h, double delay_s, double reach_s)
{
    const double place = (delay_s - h->axis.first_s) / h->axis.step_s;
    const double reach = reach_s / h->axis.step_s + 0.5;
    for (int64_t i = (int64_t)ceil(fmax(place - reach, h->low));
         i < h->high && (double)i <= place + reach; i++) {
        if (h->kept[i]) {
            return true;
        }
    }
    return false;
}

delay_stats delay_stats_of(const fade_path *paths, uint32_t n_paths, double threshold_db)
{
    double strongest = 0, power = 0, first = 0, second = 0;
    delay_stats stats = {NAN, NAN, NAN, NAN};
    for (uint32_t i = 0; i < n_paths; i++) {
        strongest = fmax(strongest, paths[i].power_lin);
    }
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        if (p->power_lin >= strongest * pow(10, -threshold_db / 10) && isfinite(p->delay_s)) {
            const double delay_s = p->delay_s - paths->delay_s;
            power += p->power_lin;
            first += p->power_lin * delay_s;
            second += p->power_lin * delay_s * delay_s;
            stats.min_s = fmin(stats.min_s, p->delay_s);
            stats.max_s = fmax(stats.max_s, p->delay_s);
        }
    }
    if (power > 0) {
        stats.mean_s = first / power + paths->delay_s;
        stats.rms_s =
            stats.max_s > stats.min_s ? sqrt(fmax(second / power - pow(first / power, 2), 0)) : 0;
    }
    return stats;
}
