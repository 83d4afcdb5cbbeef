/* With a taper w, X = FT(w H) and Y = -j FT(w' H) / (2 pi), the transform of the channel with each
 * path weighted by its delay is delay X + Y. So Re(X* Y) and |Y|^2 are the first two moments of the
 * true delays about each bin: the method of reassignment. A lone path has no spread in any bin, and
 * the sums over a lobe are the moments of the channel's slope across the tapered band. */
#include "pilots_lattice.h"

#include <fadescope/dsp.h>
#include <fadescope/profile.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* More snapshots of one frame say little that is new. */
enum { MAX_SNAPSHOTS = 4 };
/* The mean delay is averaged over this many frames, and looked at as often. */
enum { CENTRE_FRAMES = 8 };

/* In resolution bins. The error that is left goes with its square: a thousandth of a bin. */
#define CENTRE_TOLERANCE 0.03
/* Room before delay 0, in resolution bins: the main lobe's two, and as much for early paths. */
#define LEAD_BINS 4.5
/* A steeper edge puts sidelobes over -35 dB at seven resolution bins. */
#define LEAST_TAPER 0.2

typedef struct {
    lattice lattice;
    size_t tx;
    fade_cf *to_centre; /* [point]: brings the mean delay to 0, at the pilots' own frequencies */
    fade_cf *taper, *slope; /* [point]: w and its part of Y; both restore the delay, evenly */
    float *shape;           /* [point][2]: the same two, real and without the delay */
    double complex turn;    /* the running mean of the product of neighbouring points */
    double centre_s;
} snapshot;

struct fade_profiler {
    fade_arena arena;
    size_t n_tx, n_rx, n_snapshots; /* the last for each transmit antenna */
    snapshot *snapshots;            /* [tx][snapshot] */
    fade_profile profile;
    double step_hz, noise_gain;
    double next_gain, next_moment; /* of the noise, under the taper of the next run */
    const bool *spoilt;
    uint64_t n_runs;
    fade_fft *fft;
    fade_cf *values, *in, *plain, *sloped;
};

/* A quarter more bins than points keeps a lone path's peak within 1 dB. */
static size_t transform_size(size_t n_points)
{
    return fade_fft_size(n_points + n_points / 4 + 1);
}

uint32_t fade_profile_capacity(const fade_layout *layout)
{
    /* Holes add up to 18% to the points. */
    return (uint32_t)transform_size(layout->n_subcarriers + layout->n_subcarriers / 4 + 2);
}

static bool plan_snapshots(fade_profiler *p, const fade_layout *layout, const fade_pilots *pilots,
                           fade_arena *scratch, size_t *cycle)
{
    size_t groups[FADE_MAX_TX] = {0};
    p->n_snapshots = MAX_SNAPSHOTS;
    for (uint32_t tx = 0; tx < p->n_tx; tx++) {
        uint32_t n_sets = 0;
        const fade_pilot_set *sets = fade_pilots_sets(pilots, tx, &n_sets);
        const size_t own = lattice_cycle(layout, sets, n_sets, scratch);
        /* Twice round the combs puts pilots on both sides of the snapshot's time. */
        groups[tx] = own == 1 ? 1 : 2 * own < n_sets ? 2 * own : n_sets;
        p->n_snapshots =
            n_sets / groups[tx] < p->n_snapshots ? n_sets / groups[tx] : p->n_snapshots;
        *cycle = own > *cycle ? own : *cycle;
    }
    p->snapshots = fade_arena_alloc(&p->arena, p->n_tx * p->n_snapshots, sizeof *p->snapshots);
    for (size_t i = 0; p->snapshots && i < p->n_tx * p->n_snapshots; i++) {
        snapshot *s = &p->snapshots[i];
        uint32_t n_sets = 0;
        s->tx = i / p->n_snapshots;
        const fade_pilot_set *sets = fade_pilots_sets(pilots, (uint32_t)s->tx, &n_sets);
        const size_t first = i % p->n_snapshots * (n_sets / p->n_snapshots);
        if (!lattice_plan(&s->lattice, layout, sets + first, groups[s->tx], &p->arena, scratch)) {
            return false;
        }
        /* They share one axis. */
        const lattice *l = &s->lattice, *model = &p->snapshots->lattice;
        if (fabs(l->step_hz / model->step_hz - 1) > 0.01 ||
            fabs((double)l->n_points / (double)model->n_points - 1) > 0.1) {
            return false;
        }
    }
    return p->snapshots != NULL;
}

static void plan_axis(fade_profiler *p, const fade_layout *layout, size_t cycle)
{
    const size_t n = p->snapshots->lattice.n_points, size = transform_size(n);
    p->step_hz = p->snapshots->lattice.step_hz;
    const double period_s = 1 / p->step_hz, step_s = period_s / (double)size;
    const double resolution_s = period_s / (double)n;
    /* Room for the skirt of the earliest path that the layout allows. */
    const double earliest_s = LEAD_BINS * resolution_s - fmin(layout->delay_min_s, 0);
    const double lead_s = fmin(fmax(period_s / 8, earliest_s), period_s / 4);
    /* Where the layout itself spans a period, as a sweep's does, it says where that starts. */
    const bool whole = fabs((layout->delay_max_s - layout->delay_min_s) / period_s - 1) < 0.1;
    const double first_s =
        whole ? fmin(layout->delay_min_s, -fmin(lead_s, LEAD_BINS * resolution_s)) : -lead_s;
    p->profile = (fade_profile){.capacity = (uint32_t)size,
                                .n_bins = (uint32_t)size,
                                .first_s = first_s,
                                .step_s = step_s,
                                .resolution_s = resolution_s,
                                .n_snapshots = (double)p->n_snapshots,
                                .ambiguity_s = cycle > 1 ? period_s / (double)cycle : 0,
                                .signal_power_lin = NAN};
}

/* Tukey's taper at a point of n, and its slope from point to point. */
static double taper_at(double share, size_t point, size_t n, double *slope)
{
    const double place = ((double)point + 0.5) / (double)n, edge = fmin(place, 1 - place);
    const double angle = 2 * FADE_PI * fmin(edge / share, 0.5);
    *slope = (place < 0.5 ? 1 : -1) * FADE_PI * sin(angle) / (share * (double)n);
    return (1 - cos(angle)) / 2;
}

void fade_profiler_set_taper(fade_profiler *profiler, double share)
{
    fade_profiler *p = profiler;
    const double size = p->profile.n_bins;
    double slope_gain = 0;
    share = fmax(fmin(share, 1), LEAST_TAPER);
    p->next_gain = 0;
    for (snapshot *s = p->snapshots; s < p->snapshots + p->n_tx * p->n_snapshots; s++) {
        const size_t n = s->lattice.n_points;
        /* The mean of Hann's square is 3/8. */
        const double gain = 1 / sqrt((1 - 5 * share / 8) * (double)(n * p->n_snapshots) * size);
        for (size_t i = 0; i < n; i++) {
            double slope = 0;
            s->shape[2 * i] = (float)(gain * taper_at(share, i, n, &slope));
            s->shape[2 * i + 1] = (float)(-gain * slope * size / (2 * FADE_PI));
            p->next_gain += pow(s->shape[2 * i], 2) * s->lattice.variances[i] / (double)p->n_tx;
            slope_gain += pow(s->shape[2 * i + 1], 2) * s->lattice.variances[i] / (double)p->n_tx;
        }
        s->centre_s = NAN;
    }
    p->next_moment = slope_gain / p->next_gain;
}

static bool allocate(fade_profiler *p)
{
    const size_t size = p->profile.n_bins;
    for (snapshot *s = p->snapshots; s < p->snapshots + p->n_tx * p->n_snapshots; s++) {
        const size_t n = s->lattice.n_points;
        s->to_centre = fade_arena_alloc(&p->arena, n, sizeof(fade_cf));
        s->taper = fade_arena_alloc(&p->arena, n, sizeof(fade_cf));
        s->slope = fade_arena_alloc(&p->arena, n, sizeof(fade_cf));
        s->shape = fade_arena_alloc(&p->arena, 2 * n, sizeof(float));
    }
    p->profile.moments = fade_arena_alloc(&p->arena, p->n_tx * p->n_rx * 3 * size, sizeof(float));
    p->values = fade_arena_alloc(&p->arena, p->n_rx * size, sizeof(fade_cf));
    p->in = fade_arena_alloc(&p->arena, size, sizeof(fade_cf));
    p->plain = fade_arena_alloc(&p->arena, size, sizeof(fade_cf));
    p->sloped = fade_arena_alloc(&p->arena, size, sizeof(fade_cf));
    p->fft = fade_fft_create(size, FADE_FFT_INVERSE);
    return !p->arena.failed && p->fft;
}

fade_profiler *fade_profiler_create(const fade_layout *layout, const fade_pilots *pilots,
                                    fade_error *err)
{
    fade_arena arena = {0}, scratch = {0};
    fade_profiler *p = fade_arena_alloc(&arena, 1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the delay profile");
        return NULL;
    }
    *p = (fade_profiler){.arena = arena, .n_tx = layout->n_tx, .n_rx = layout->n_rx};
    size_t cycle = 1;
    const bool fits = plan_snapshots(p, layout, pilots, &scratch, &cycle);
    const bool short_of_memory = scratch.failed || p->arena.failed;
    fade_arena_free(&scratch);
    if (fits) {
        plan_axis(p, layout, cycle);
        if (allocate(p)) {
            fade_profiler_set_taper(p, 1);
            return p;
        }
    }
    if (fits || short_of_memory) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the delay profile");
    } else {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "the pilots are too few or too uneven for a delay profile");
    }
    fade_profiler_destroy(p);
    return NULL;
}

void fade_profiler_destroy(fade_profiler *profiler)
{
    if (profiler) {
        fade_fft_destroy(profiler->fft);
        fade_arena_free(&profiler->arena);
    }
}

void fade_profiler_exclude(fade_profiler *profiler, const bool *spoilt)
{
    profiler->spoilt = spoilt;
}

void fade_profiler_reset(fade_profiler *profiler)
{
    profiler->n_runs = 0;
}

/* The lattice is even and the pilots may not be, as where LTE skips DC. That is exact for a path at
 * `centre_s`, and costs a path elsewhere a small step in phase. */
static void set_centre(const fade_profiler *p, snapshot *s, double centre_s)
{
    const lattice *l = &s->lattice;
    const size_t n = l->n_points;
    s->centre_s = centre_s;
    fade_ramp(s->taper, n, 0, p->step_hz * (p->profile.first_s - centre_s));
    for (size_t i = 0; i < n; i++) {
        s->slope[i] = s->taper[i] * CMPLXF(0.0F, s->shape[2 * i + 1]);
        s->taper[i] *= s->shape[2 * i];
    }
    for (size_t first = 0, end = 0; first < n; first = end) {
        const double *f = l->freqs_hz, gap_hz = first + 1 < n ? f[first + 1] - f[first] : NAN;
        for (end = first + 1; end < n && fabs(f[end] - f[end - 1] - gap_hz) < 1e-6 * gap_hz;) {
            end++;
        }
        if (!isnan(f[first])) {
            fade_ramp(s->to_centre + first, end - first, (f[first] - f[0]) * centre_s,
                      isnan(gap_hz) ? 0 : gap_hz * centre_s);
        }
    }
}

static void follow_centre(const fade_profiler *p, snapshot *s)
{
    const size_t n = s->lattice.n_points, size = p->profile.n_bins;
    for (size_t i = 0; p->spoilt && i < n; i++) {
        const uint32_t k = s->lattice.subcarriers[i];
        for (size_t rx = 0; k != UINT32_MAX && p->spoilt[k] && rx < p->n_rx; rx++) {
            p->values[rx * size + i] = 0;
        }
    }
    s->turn = p->n_runs == 0 ? 0 : s->turn * (1 - 1.0 / CENTRE_FRAMES);
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const fade_cf turn = fade_dot(p->values + rx * size, p->values + rx * size + 1, n - 1);
        s->turn += isfinite(fade_energy(&turn, 1)) ? turn : 0;
    }
    if (!isnan(s->centre_s) && p->n_runs >= CENTRE_FRAMES / 2 && p->n_runs % CENTRE_FRAMES != 0) {
        return;
    }
    const double first = p->profile.first_s * p->step_hz, turns = carg(s->turn) / (2 * FADE_PI);
    const double centre_s = (turns - floor(turns - first)) / p->step_hz;
    if (p->n_runs == 0 ||
        !(fabs(centre_s - s->centre_s) <= CENTRE_TOLERANCE * p->profile.resolution_s)) {
        set_centre(p, s, centre_s);
    }
}

FADE_INLINE void add_moments_loop(float *restrict sums, const float *restrict x,
                                  const float *restrict y, size_t n)
{
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        sums[i] += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1];
        sums[n + i] += x[2 * i] * y[2 * i] + x[2 * i + 1] * y[2 * i + 1];
        sums[2 * n + i] += y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1];
    }
}
FADE_KERNEL(add_moments, add_moments_loop, (float *sums, const float *x, const float *y, size_t n),
            (sums, x, y, n))

static void add_snapshot(fade_profiler *p, snapshot *s)
{
    const size_t n = s->lattice.n_points, size = p->profile.n_bins;
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        lattice_gather(&s->lattice, rx, p->values + rx * size);
    }
    follow_centre(p, s);
    memset(p->in + n, 0, (size - n) * sizeof *p->in);
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        fade_cf *values = p->values + rx * size;
        fade_multiply(values, values, s->to_centre, n);
        lattice_fill_holes(&s->lattice, p->spoilt, values);
        fade_multiply(p->in, values, s->taper, n);
        fade_fft_run(p->fft, p->in, p->plain);
        fade_multiply(p->in, values, s->slope, n);
        fade_fft_run(p->fft, p->in, p->sloped);
        add_moments(p->profile.moments + (s->tx * p->n_rx + rx) * 3 * size, (const float *)p->plain,
                    (const float *)p->sloped, size);
    }
}

const fade_profile *fade_profiler_run(fade_profiler *profiler)
{
    fade_profiler *p = profiler;
    memset(p->profile.moments, 0, p->n_tx * p->n_rx * 3 * p->profile.n_bins * sizeof(float));
    for (size_t i = 0; i < p->n_tx * p->n_snapshots; i++) {
        add_snapshot(p, &p->snapshots[i]);
    }
    p->noise_gain = p->next_gain;
    p->profile.noise_moment = p->next_moment;
    p->n_runs++;
    return &p->profile;
}

const fade_profile *fade_profiler_last(const fade_profiler *profiler)
{
    return &profiler->profile;
}

double fade_profiler_noise_gain(const fade_profiler *profiler)
{
    return profiler->noise_gain;
}
