#include "dense.h"

#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

enum { MEMORY_FRAMES = 128, YOUNG_FRAMES = 4, SETTLED_FRAMES = 16 };
/* Where a profile has this many bins over all links, it may be taken from one frame in a few. The
 * stride is prime to the lengths of pilot sequences. */
enum { MANY_BINS = 2000, STRIDE = 7 };
/* Fewer bins of noise than this say too little of one frame's. */
enum { LEAST_FREE_BINS = 4 };

/* Hann-tapered powers this many resolution bins apart count as independent: 35/18. */
#define CORRELATION_BINS 1.94
/* A frame has another channel, or none, if its free bins have this many times what noise reaches.
 */
#define SURPRISE 2.0
#define SURPRISE_Z_SCORE 5.0
/* Noise is then over 30 dB under the whole power in each of several hundred bins. */
#define GOOD_SNR 10.0
/* A single bin that passes this is no noise. */
#define CLEAR_Z_SCORE 4.0
/* In resolution bins: how far a lone path may stray from its centroid before the next design. */
#define LEAST_BLUR 0.1
/* Of the highest bin. What uneven pilots scatter into one bin is less. */
#define OCCUPIED_SHARE 1e-3

/* Hann's taper hides the radios' filters, which matter to a small spread. A wide spread gains more
 * from the whole band: a still channel differs from one part of it to the next. */
static const struct {
    double least_spread, share;
} tapers[] = {{0, 1}, {0.3, 0.6}, {2, 0.3}};
/* A spread must fall to this share of its taper's least before that is given up. */
#define TAPER_HYSTERESIS 0.75
/* Wi-Fi radios, whose frames are incoherent, have filters steep enough to need Hann's up to here.
 */
#define INCOHERENT_HANN_SPREAD 0.8
/* With fewer points than this, a flatter taper's sidelobes would hide the floor. */
#define FLAT_TAPER_POINTS 48.0
/* Of the highest bin: the usual threshold of 25 dB. */
#define SPREAD_SHARE 3e-3

fade_status dense_open(dense *d, const snapshots *l, fade_arena *arena, fade_error *err)
{
    fade_error why = {0};
    *d = (dense){.snapshots = l, .profiler = fade_profiler_create(l->layout, l->pilots, &why)};
    if (!d->profiler) {
        return why.code == FADE_ERR_UNSUPPORTED ? FADE_OK
                                                : fade_error_set(err, why.code, "%s", why.message);
    }
    const fade_profile *axis = fade_profiler_last(d->profiler);
    d->mean = fade_arena_alloc(arena, 3 * (size_t)axis->n_bins, sizeof *d->mean);
    d->pooled = fade_arena_alloc(arena, 3 * (size_t)axis->n_bins, sizeof *d->pooled);
    d->spurs = fade_arena_alloc(arena, l->layout->n_subcarriers, sizeof *d->spurs);
    d->prior.first_s = axis->first_s;
    d->prior.step_s = axis->step_s * axis->n_bins / PRIOR_STEPS;
    return fade_gate_init(&d->gate, axis, arena)
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_NOMEM, "no memory for the delay profile");
}

void dense_close(dense *d)
{
    fade_profiler_destroy(d->profiler);
}

void dense_reset(dense *d)
{
    d->age = d->n_passed = d->taper = d->n_spurs = 0;
    if (d->profiler) {
        fade_profiler_exclude(d->profiler, NULL);
        fade_profiler_set_taper(d->profiler, tapers[0].share);
        fade_profiler_reset(d->profiler);
    }
}

static double profiles_in_frame(const dense *d)
{
    return fade_profiler_last(d->profiler)->n_snapshots *
           (double)(d->snapshots->n_tx * d->snapshots->n_rx);
}

static double independent_free_bins(const dense *d)
{
    return fmax((double)d->n_free / (CORRELATION_BINS * d->gate.bins_per_resolution), 1);
}

double dense_floor_terms(const dense *d)
{
    return independent_free_bins(d) * profiles_in_frame(d);
}

static double measure_frame_noise(const dense *d)
{
    double sum = 0;
    for (size_t i = 0; i < d->gate.n_bins; i++) {
        sum += d->gate.occupied[i] ? 0 : d->pooled[i];
    }
    return d->n_free >= LEAST_FREE_BINS
               ? sum / ((double)d->n_free * fade_profiler_noise_gain(d->profiler))
               : NAN;
}

static void pool_links(dense *d, const fade_profile *profile, double *tx_power)
{
    const size_t n = profile->n_bins, n_rx = d->snapshots->n_rx, links = d->snapshots->n_tx * n_rx;
    const float share = 1 / (float)links;
    memset(tx_power, 0, d->snapshots->n_tx * sizeof *tx_power);
    float *restrict pooled = memset(d->pooled, 0, 3 * n * sizeof *d->pooled);
    for (size_t link = 0; link < links; link++) {
        const float *restrict moments = profile->moments + link * 3 * n;
        float sum = 0;
        for (size_t i = 0; i < 3 * n; i++) {
            pooled[i] += share * moments[i];
        }
#pragma omp simd reduction(+ : sum)
        for (size_t i = 0; i < n; i++) {
            sum += moments[i];
        }
        tx_power[link / n_rx] += sum / (double)n_rx;
    }
}

static void blend(dense *d, const double *tx_power)
{
    const fade_profile *profile = fade_profiler_last(d->profiler);
    d->n_frames = fmin((double)++d->age, MEMORY_FRAMES);
    const double share = 1 / d->n_frames, keep = 1 - share;
    for (size_t i = 0; i < 3 * (size_t)profile->n_bins; i++) {
        d->mean[i] = keep * d->mean[i] + share * d->pooled[i];
    }
    for (size_t tx = 0; tx < d->snapshots->n_tx; tx++) {
        d->tx_power[tx] = keep * d->tx_power[tx] + share * tx_power[tx];
    }
    d->noise_gain = keep * d->noise_gain + share * fade_profiler_noise_gain(d->profiler);
    d->noise_moment = keep * d->noise_moment + share * profile->noise_moment;
}

/* A wide band at a good SNR knows its profile long before the fading has changed. */
static bool can_pass_over(const dense *d)
{
    const snapshots *l = d->snapshots;
    double power = 0;
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        power += d->tx_power[tx] / (double)l->n_tx;
    }
    return d->age >= SETTLED_FRAMES && d->n_passed + 1 < STRIDE &&
           (double)d->gate.n_bins * profiles_in_frame(d) >= MANY_BINS &&
           power > GOOD_SNR * d->gate.floor * d->gate.n_bins;
}

bool dense_learn(dense *d)
{
    d->n_passed = can_pass_over(d) ? d->n_passed + 1 : 0;
    if (d->n_passed > 0) {
        return false;
    }
    const fade_profile *profile = fade_profiler_run(d->profiler);
    double tx_power[FADE_MAX_TX] = {0};
    pool_links(d, profile, tx_power);
    if (d->age > 0) {
        const double shape = independent_free_bins(d) * (double)d->snapshots->n_tx;
        d->frame_noise = measure_frame_noise(d);
        const double ratio = d->frame_noise * fade_profiler_noise_gain(d->profiler) / d->gate.floor;
        /* Far less noise at the start shows that the first frames were spoilt. */
        if (ratio > SURPRISE * fade_gamma_quantile(shape, SURPRISE_Z_SCORE) ||
            (d->age < YOUNG_FRAMES &&
             SURPRISE * ratio < fade_gamma_quantile(shape, -SURPRISE_Z_SCORE))) {
            d->age = 0;
        }
    }
    blend(d, tx_power);
    if (d->age == 1) {
        const size_t taper = d->taper;
        dense_survey(d);
        /* A sweep has no other frame. */
        if (d->taper != taper) {
            pool_links(d, fade_profiler_run(d->profiler), tx_power);
            d->age = 0;
            blend(d, tx_power);
            dense_survey(d);
        }
    }
    const double recent = 1 / fmin(d->n_frames, (double)d->snapshots->n_slots);
    d->recent_noise = recent == 1 || isnan(d->recent_noise)
                          ? d->frame_noise
                          : (1 - recent) * d->recent_noise + recent * d->frame_noise;
    return d->age == 1;
}

void dense_avoid_spurs(dense *d)
{
    const snapshots *l = d->snapshots;
    const size_t before = d->n_spurs;
    memset(d->spurs, 0, l->layout->n_subcarriers * sizeof *d->spurs);
    d->n_spurs = 0;
    for (const pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        for (size_t i = 0; i < p->count; i++) {
            d->spurs[p->subcarriers[i]] = d->spurs[p->subcarriers[i]] || is_under_spur(p, i);
            d->n_spurs += is_under_spur(p, i);
        }
    }
    fade_profiler_exclude(d->profiler, d->n_spurs ? d->spurs : NULL);
    if (d->n_spurs > before && d->age < YOUNG_FRAMES) {
        d->age = 0;
        fade_profiler_reset(d->profiler);
        dense_learn(d);
    }
}

double dense_centroid(const dense *d, size_t bin, double *variance)
{
    const fade_profile *axis = fade_profiler_last(d->profiler);
    const size_t n = axis->n_bins;
    const double power = d->mean[bin] - d->gate.floor;
    *variance = d->noise_moment;
    /* A bin that is not clear of the noise by itself stays where it is. */
    if (!(power > CLEAR_Z_SCORE * d->gate.floor * d->gate.scatter)) {
        return (double)bin;
    }
    const double offset = d->mean[n + bin] / power;
    const double second = (d->mean[2 * n + bin] - d->gate.floor * d->noise_moment) / power;
    *variance = fmax(fmin(second - offset * offset, 3 * d->noise_moment), 0);
    return (double)bin + fmax(fmin(offset, (double)n / 2), -(double)n / 2);
}

/* A Gaussian, out to four deviations. The axis is periodic. */
static void deposit(delay_prior *p, double centre, double variance, double power)
{
    enum { MAX_REACH = PRIOR_STEPS / 4 };
    /* Any narrower, and it could fall between two steps. */
    variance = fmax(variance, 0.25);
    const int64_t reach = (int64_t)fmin(ceil(4 * sqrt(variance)), MAX_REACH);
    const double scale = power / sqrt(2 * FADE_PI * variance);
    for (int64_t i = lround(centre) - reach; i <= lround(centre) + reach; i++) {
        const double apart = (double)i - centre;
        p->shares[(i + 2 * (int64_t)PRIOR_STEPS) % PRIOR_STEPS] +=
            scale * exp(-apart * apart / (2 * variance));
    }
}

/* Each resolution bin of a tile counts by its Wiener gain. */
static double count_freedom(const dense *d, double points)
{
    const double tile = fmin(points, TILE_POINTS);
    const size_t width = (size_t)lround(PRIOR_STEPS / tile);
    const double noise = d->gate.floor * d->gate.n_bins / (tile * AVERAGED_SYMBOLS);
    double sum = 0;
    for (size_t i = 0; i < PRIOR_STEPS; i++) {
        double power = 0;
        for (size_t j = 0; j < width; j++) {
            power += d->prior.shares[(i + j) % PRIOR_STEPS];
        }
        sum += power > 0 ? power / (power + noise) : 0;
    }
    return sum * points / PRIOR_STEPS;
}

static double measure_spread(const dense *d, double peak)
{
    double power = 0, first = 0, second = 0;
    for (size_t i = 0; i < d->gate.n_bins; i++) {
        if (d->gate.level[i] > SPREAD_SHARE * peak) {
            double variance = 0;
            const double place = dense_centroid(d, i, &variance);
            power += d->gate.level[i];
            first += d->gate.level[i] * place;
            second += d->gate.level[i] * (place * place + variance);
        }
    }
    const double variance = power > 0 ? second / power - pow(first / power, 2) : 0;
    return sqrt(fmax(variance, 0)) / d->gate.bins_per_resolution;
}

static void choose_taper(dense *d, double spread)
{
    size_t best = 0;
    const bool wide = d->gate.n_bins >= FLAT_TAPER_POINTS * d->gate.bins_per_resolution;
    const bool steep = (d->snapshots->layout->flags & FADE_LAYOUT_INCOHERENT) &&
                       spread < INCOHERENT_HANN_SPREAD * (d->taper > 0 ? TAPER_HYSTERESIS : 1);
    for (size_t i = 1; wide && !steep && i < FADE_COUNT(tapers); i++) {
        best = spread >= tapers[i].least_spread * (i <= d->taper ? TAPER_HYSTERESIS : 1) ? i : best;
    }
    const uint32_t flags = d->snapshots->layout->flags;
    if (best > 0 && (flags & FADE_LAYOUT_EQUALISED) && !(flags & FADE_LAYOUT_INCOHERENT)) {
        best = FADE_COUNT(tapers) - 1;
    }
    if (best != d->taper) {
        d->taper = best;
        fade_profiler_set_taper(d->profiler, tapers[best].share);
    }
}

void dense_survey(dense *d)
{
    const size_t n = d->gate.n_bins;
    const double per_bin = d->gate.bins_per_resolution, steps = PRIOR_STEPS / (double)n;
    double total = 0, peak = 0;
    fade_gate_run(&d->gate, d->mean, d->n_frames * profiles_in_frame(d));
    memset(d->prior.shares, 0, sizeof d->prior.shares);
    d->n_free = 0;
    d->occupancy = 0;
    for (size_t i = 0; i < n; i++) {
        peak = fmax(peak, d->gate.level[i]);
    }
    for (size_t i = 0; i < n; i++) {
        const double level = d->gate.level[i];
        d->n_free += !d->gate.occupied[i];
        if (level > 0) {
            double variance = 0;
            const double place = dense_centroid(d, i, &variance);
            deposit(&d->prior, steps * place,
                    steps * steps * (variance + pow(LEAST_BLUR * per_bin, 2)), level);
            const bool own = fabs(place - (double)i) < per_bin / 2 && level > OCCUPIED_SHARE * peak;
            d->occupancy += own ? 1 / per_bin : 0;
            total += level;
        }
    }
    d->frame_noise = measure_frame_noise(d);
    d->prior.freedom = count_freedom(d, (double)n / per_bin);
    for (size_t i = 0; total > 0 && i < PRIOR_STEPS; i++) {
        d->prior.shares[i] /= total;
    }
    choose_taper(d, measure_spread(d, peak));
}

double dense_level_at(const dense *d, double delay_s)
{
    const fade_profile *axis = fade_profiler_last(d->profiler);
    const double place = round((delay_s - axis->first_s) / axis->step_s);
    const double power = place >= 0 && place < axis->n_bins ? d->mean[(size_t)place] : 0;
    return power > d->gate.floor * (1 + CLEAR_Z_SCORE * d->gate.scatter) ? power - d->gate.floor
                                                                         : 0;
}
