#include "profile_figures.h"

#include <fadescope/dsp.h>

#include <math.h>

/* Hann-tapered powers this many resolution bins apart count as independent: 35/18. */
#define CORRELATION_BINS 1.94
/* A lone path has 2/3 of its power in the resolution bin at its peak. */
#define PEAK_SHARE (2.0 / 3)
/* About what the gate asks of one bin, and of a tail. */
#define PATH_Z_SCORE 4.5
#define TAIL_Z_SCORE 2.5
/* In resolution bins: a path stands for the power within its main lobe. */
#define COVER_BINS 1.5
/* Noise's own scatter, measured on a dozen bins, is seldom twice what it should be. */
#define REPEATING 4.0
/* Where the FFT window starts is known to a sixth of the prefix, a quarter of a typical correction.
 */
#define PREFIX_ERROR_SHARE 0.25

/* A bin's moments about the place `about`, from those about the bin itself. */
static delay_bin moved(delay_bin m, double place, double about, double gain)
{
    const double d = place - about;
    return (delay_bin){gain * m.power, gain * (d * m.power + m.first),
                       gain * (d * d * m.power + 2 * d * m.first + m.second)};
}

static void add(delay_bin *sum, delay_bin more)
{
    *sum = (delay_bin){sum->power + more.power, sum->first + more.first, sum->second + more.second};
}

static delay_bin port_bin(const profile_bins *b, size_t tx, size_t entry, double about)
{
    return moved(b->by_port[tx * b->count + entry], b->place[entry], about, b->gain[entry]);
}

/* Sums in which each part is taken about its own mean, so that its timing counts for nothing. */
typedef struct {
    double power, mean, variance;
    double port_means[FADE_MAX_TX];
} pooled;

static void pool(pooled *p, size_t tx, delay_bin part)
{
    if (part.power > 0) {
        p->port_means[tx] = part.first / part.power;
        const double variance = part.second / part.power - pow(p->port_means[tx], 2);
        p->power += part.power;
        p->mean += part.power / p->power * (p->port_means[tx] - p->mean);
        p->variance += part.power / p->power * (variance - p->variance);
    }
}

static pooled pool_ports(const profile_bins *b, size_t first_tx, size_t end_tx)
{
    pooled p = {0};
    for (size_t tx = first_tx; tx < end_tx; tx++) {
        delay_bin sum = {0};
        for (size_t e = 0; e < b->count; e++) {
            if (b->kept[e]) {
                add(&sum, port_bin(b, tx, e, 0));
            }
        }
        pool(&p, tx, sum);
    }
    return p;
}

static pooled pool_receiver(const profile_bins *b, size_t rx)
{
    pooled p = {0};
    for (size_t tx = 0; tx < b->store->n_tx; tx++) {
        delay_bin sum = {0};
        for (size_t e = 0; e < b->count; e++) {
            if (b->kept[e]) {
                const delay_bin link = profile_bins_link(b, tx * b->store->n_rx + rx, e);
                add(&sum, moved(link, b->place[e], 0, b->gain[e]));
            }
        }
        pool(&p, tx, sum);
    }
    return p;
}

static pooled pool_kept(profile_bins *b, double threshold_db, bool with_images)
{
    profile_bins_keep(b, threshold_db, with_images);
    return pool_ports(b, 0, b->store->n_tx);
}

/* A bin adds |A|^2 - v |X|^2 to the variance v, where A is the delay-weighted transform. This is
 * the variance of that, when both are complex Gaussian with the moments `m`. */
static double term_variance(delay_bin m, double v)
{
    return fmax(m.second * m.second + v * v * m.power * m.power - 2 * v * m.first * m.first, 0);
}

/* From 0 for a bin that holds one path, whose power no taper changes, to 1 for one like noise. */
static double diffuseness(delay_bin m, double noise_moment)
{
    const double variance = m.power > 0 ? m.second / m.power - pow(m.first / m.power, 2) : 0;
    return noise_moment > 0 ? fmax(fmin(variance / noise_moment, 1), 0) : 0;
}

static void measure_errors(const profile_bins *b, const pooled *p, double threshold_db,
                           profile_spread *out)
{
    const fade_gate *g = &b->gate;
    const double n_tx = b->store->n_tx, v = fmax(p->variance, 0);
    const delay_bin noise = {g->floor, 0, g->floor * b->noise_moment};
    double fading = 0, tapered = 0, late = 0, noisy = 0, floor_weight = 0;
    for (size_t e = 0; e < b->count; e++) {
        delay_bin signal = {0}, both = {0};
        for (size_t tx = 0; b->kept[e] && tx < b->store->n_tx; tx++) {
            const delay_bin own = moved(noise, b->place[e], p->port_means[tx], b->gain[e]);
            add(&signal, port_bin(b, tx, e, p->port_means[tx]));
            add(&both, own);
            floor_weight += own.second - v * own.power;
        }
        const double alone = term_variance(both, v);
        add(&both, signal);
        fading += term_variance(signal, v);
        tapered += term_variance(signal, v) * diffuseness(signal, b->noise_moment);
        late += (1 - 1 / b->gain[e]) * signal.second;
        noisy += fmax(term_variance(both, v) - term_variance(signal, v), alone);
    }
    const double width = CORRELATION_BINS * g->bins_per_resolution;
    const double step_s2 = pow(b->store->axis.step_s, 2);
    out->fading_error = step_s2 * sqrt(width * fading) / p->power;
    out->taper_error = step_s2 * sqrt(width * tapered) / p->power;
    out->prefix_error = step_s2 * PREFIX_ERROR_SHARE * fabs(late) / p->power;
    out->noise_error =
        step_s2 * hypot(g->scatter * sqrt(width * noisy), g->floor_error * floor_weight) / p->power;

    /* A tail that starts just under what can be seen, and decays as fast as the profile does. */
    const double scatter = g->floor * g->scatter * g->bins_per_resolution;
    const double least = b->strongest * pow(10, -threshold_db / 10);
    double last = p->mean;
    for (size_t e = 0; e < b->count; e++) {
        last = b->kept[e] ? fmax(last, b->centroid[e]) : last;
    }
    const double decay = fmax(sqrt(v), g->bins_per_resolution / 2);
    const double tail = fmax(TAIL_Z_SCORE * scatter - least, 0) * decay / g->bins_per_resolution;
    out->floor_repeats = b->repeats > REPEATING;
    out->noise_limited = PATH_Z_SCORE * scatter / PEAK_SHARE > least;
    out->hidden_tail =
        step_s2 * tail * n_tx / p->power * (pow(last - p->mean + decay, 2) + decay * decay);
}

profile_spread profile_spread_of(profile_bins *b, double threshold_db, const delay_histogram *cover)
{
    const fade_profile *axis = &b->store->axis;
    const double step_s2 = axis->step_s * axis->step_s;
    const double lower =
        pool_kept(b, fmax(threshold_db - THRESHOLD_MARGIN_DB, 0.1), false).variance;
    const double higher = pool_kept(b, threshold_db + THRESHOLD_MARGIN_DB, false).variance;
    const double with_images = pool_kept(b, threshold_db, true).variance;
    const pooled p = pool_kept(b, threshold_db, false);
    if (!(p.power > 0)) {
        return (profile_spread){0};
    }
    profile_spread out = {.found = true,
                          .resolution_s = axis->resolution_s,
                          .variance = step_s2 * p.variance,
                          .least = step_s2 * fmin(p.variance, fmin(lower, higher)),
                          .most = step_s2 * fmax(p.variance, fmax(lower, higher)),
                          .with_images = step_s2 * with_images};
    measure_errors(b, &p, threshold_db, &out);
    for (size_t e = 0; cover && e < b->count; e++) {
        const double delay_s = axis->first_s + b->centroid[e] * axis->step_s;
        /* Where sidelobes beat, the centroid is far from the bin and may lie anywhere. */
        const bool own = fabs(b->centroid[e] - b->place[e]) < b->gate.bins_per_resolution;
        b->kept[e] =
            b->kept[e] &&
            (!own || delay_histogram_covers(cover, delay_s, COVER_BINS * axis->resolution_s));
    }
    const pooled covered = pool_ports(b, 0, b->store->n_tx);
    out.uncovered_share = fmax(1 - covered.power / p.power, 0);
    out.covered_variance = step_s2 * covered.variance;
    return out;
}

static delay_stats stats_of(const profile_bins *b, const pooled *p)
{
    const fade_profile *axis = &b->store->axis;
    if (!(p->power > 0)) {
        return (delay_stats){NAN, NAN, NAN, NAN};
    }
    double first = p->mean, last = p->mean;
    for (size_t e = 0; e < b->count; e++) {
        /* A sidelobe's centroid is too easily moved to mark an end. */
        if (b->kept[e] && b->gate.level[b->index[e]] > 0.1 * b->local[e] / b->gain[e]) {
            first = fmin(first, b->centroid[e]);
            last = fmax(last, b->centroid[e]);
        }
    }
    return (delay_stats){axis->first_s + first * axis->step_s, axis->first_s + last * axis->step_s,
                         axis->first_s + p->mean * axis->step_s,
                         sqrt(fmax(p->variance, 0)) * axis->step_s};
}

/* Each port's power is put at its centroids, about its own mean. The variance within the bins,
 * which that leaves out, is taken as a Gaussian blur. */
static void measure_bandwidths(const profile_bins *b, const pooled *p, channel_figures *out)
{
    const fade_profile *axis = &b->store->axis;
    correlation_terms terms = b->terms;
    double power = 0, second = 0;
    for (size_t tx = 0; tx < b->store->n_tx; tx++) {
        for (size_t e = 0; e < b->count; e++) {
            const double share = b->kept[e] ? port_bin(b, tx, e, 0).power : 0;
            const double delay_s = (b->centroid[e] - p->port_means[tx]) * axis->step_s;
            if (share != 0) {
                terms.powers[terms.count] = share / p->power;
                terms.delays_s[terms.count++] = delay_s;
                power += share / p->power;
                second += share / p->power * delay_s * delay_s;
            }
        }
    }
    terms.blur_s2 = fmax(pow(out->delay.rms_s, 2) - second / power, 0);
    terms.limit_hz = 1 / axis->resolution_s;
    correlation_bandwidths(&terms, out);
}

void profile_fill_figures(profile_bins *b, double threshold_db, channel_figures *out)
{
    const profile_store *s = b->store;
    const pooled all = pool_kept(b, threshold_db, false);
    out->delay = stats_of(b, &all);
    out->measured_bw_90_hz = out->measured_bw_50_hz = NAN;
    if (out->delay.rms_s > 0) {
        measure_bandwidths(b, &all, out);
    }
    for (size_t rx = 0; rx < s->n_rx; rx++) {
        const pooled own = s->n_rx > 1 ? pool_receiver(b, rx) : all;
        out->rx[rx] = stats_of(b, &own);
    }
    out->tx[0] = out->delay;
    for (size_t tx = 0; s->n_tx > 1 && tx < s->n_tx; tx++) {
        profile_bins_keep_port(b, tx, threshold_db);
        const pooled own = pool_ports(b, tx, tx + 1);
        out->tx[tx] = stats_of(b, &own);
    }
}
