#include "estimator.h"

#include "choice.h"
#include "grid.h"
#include "ordered.h"
#include "refined.h"
#include "report.h"
#include "smoother.h"
#include "wiener.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* Between fits, a frame only has its gains solved and is checked against the paths. */
enum { FIT_INTERVAL = 16 };
/* Beside a dense part, paths only describe the channel, and this many are plenty. A profile that
 * has power in thrice as many resolution bins is dense without a trial. */
enum { DENSE_PATHS = 16, DENSE_OCCUPANCY = 3 * DENSE_PATHS };
/* The dense filter takes its Doppler band from the paths, and needs a few. */
enum { DOPPLER_PATHS = 4 };
/* A fit's cost grows with the pilots and the cube of the paths. Past this, paths stay few. */
enum { MANY_PILOTS = 2048 };
/* The dense filter is designed again when the profile is twice as old, or after this many frames.
 */
enum { DESIGN_INTERVAL = 128 };

#define HIGH_SNR 100.0
/* Two measurements of one frame's noise seldom differ by more. */
#define CLEARLY_LESS 0.6

typedef struct {
    fade_arena arena;
    const sparse_config *config;
    snapshots snapshots;
    model model;
    search search;
    refined refined;
    ordered ordered;
    series series;
    smoother smoother;
    report report;
    grid grid;
    dense dense;
    wiener wiener;

    uint64_t n_frames;    /* since the last reset */
    uint64_t next_fit;    /* the value of n_frames at which one is due */
    uint64_t alone_until; /* until then, fits use the newest frame alone */
    double noise;         /* of the last fit */
    double floor_share;   /* the part of that which was not unfitted paths */
    bool is_diffuse;      /* the paths leave part of the channel in their residual */
    bool is_dense;        /* the channel comes from the Wiener filter, and not from the paths */
    uint64_t next_design; /* the profile's age at which that filter is out of date */
} sparse;

void sparse_destroy(void *state)
{
    sparse *s = state;
    if (s) {
        dense_close(&s->dense);
        ordered_close(&s->ordered);
        search_close(&s->search);
        snapshots_close(&s->snapshots);
        fade_arena_free(&s->arena);
    }
}

static void forget_paths(sparse *s)
{
    snapshots_reset(&s->snapshots);
    s->model.count = 0;
    s->n_frames = s->next_fit = s->alone_until = 0;
}

void sparse_reset(void *state)
{
    sparse *s = state;
    forget_paths(s);
    dense_reset(&s->dense);
    s->is_dense = false;
}

static fade_status open_parts(sparse *s, const fade_layout *layout, fade_error *err)
{
    const sparse_config *config = s->config;
    fade_arena *arena = &s->arena;
    const fade_status status = snapshots_open(&s->snapshots, layout, arena, err);
    if (status != FADE_OK) {
        return status;
    }
    model_open(&s->model, &s->snapshots, (size_t)config->max_taps, arena);
    refined_open(&s->refined, config, &s->model, &s->search, arena);
    series_open(&s->series, &s->model, arena);
    smoother_open(&s->smoother, &s->model, &s->series, config->smoothing, arena);
    report_open(&s->report, &s->model, &s->series, arena);
    grid_open(&s->grid, &s->model, arena);
    if (!search_open(&s->search, &s->model, config->false_alarm, arena)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu paths on %u subcarriers",
                              s->model.capacity, layout->n_subcarriers);
    }
    if (config->method == METHOD_ORDERED) {
        return ordered_open(&s->ordered, config, &s->model, &s->search, arena, err);
    }
    if (!config->dense) {
        return FADE_OK;
    }
    wiener_open(&s->wiener, &s->snapshots, arena);
    if (dense_open(&s->dense, &s->snapshots, arena, err) != FADE_OK) {
        return FADE_ERR_NOMEM;
    }
    s->search.profile = s->dense.profiler ? &s->dense : NULL;
    return FADE_OK;
}

void *sparse_create(const void *config, const fade_context *context, fade_error *err)
{
    fade_arena arena = {0};
    sparse *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the sparse estimator");
        return NULL;
    }
    s->arena = arena;
    s->config = config;
    if (open_parts(s, context->layout, err) != FADE_OK) {
        sparse_destroy(s);
        return NULL;
    }
    return s;
}

/* All the frames kept show weak paths best, but blur paths that move. So where the newest frame
 * disagrees with their fit it is fitted alone, and so are the next few that need a fit. */
static void fit_refined(sparse *s, bool moved)
{
    const snapshots *l = &s->snapshots;
    model *m = &s->model;
    if (s->n_frames >= s->alone_until) {
        refined_fit(&s->refined, snapshots_all(l));
        if (!moved || l->n_filled == 1) {
            return;
        }
        const double noise = model_noise(m);
        model_solve(m, snapshots_newest(l));
        if (refined_holds(&s->refined, noise)) {
            model_solve(m, snapshots_all(l));
            return;
        }
        s->alone_until = s->n_frames + FIT_INTERVAL;
    }
    refined_fit(&s->refined, snapshots_newest(l));
}

/* Returns whether it made a fit. */
static bool follow_refined(sparse *s, const fade_frame *frame)
{
    model *m = &s->model;
    const bool due = s->n_frames >= s->next_fit;
    bool holds = true;
    if (s->n_frames > 0) {
        model_solve(m, snapshots_newest(&s->snapshots));
        holds = refined_holds(&s->refined, s->noise);
    }
    if (holds && !due) {
        return false;
    }
    if (!holds && model_noise(m) > 4 * s->noise && m->residual_energy > m->energy / 2) {
        /* Another channel altogether, about which the past says nothing. */
        forget_paths(s);
        snapshots_push(&s->snapshots, frame);
    }
    const size_t before = m->count;
    const bool moved = !holds || m->slid_s != 0;
    m->slid_s = 0;
    fit_refined(s, moved);
    /* Sooner at the start, while each fit has twice the frames of the last. Later when nothing has
     * changed, unless the antennas are so few that one fade changes what can be seen. */
    const bool settled = holds && m->count == before && s->snapshots.n_tx * s->snapshots.n_rx >= 4;
    const uint64_t interval = settled ? 2 * FIT_INTERVAL : FIT_INTERVAL;
    s->next_fit = s->n_frames + (s->n_frames < interval ? s->n_frames + 1 : interval);
    return true;
}

/* Beside a dense part the residual is large anyway, so fits are only made when due. */
static bool follow_dense(sparse *s)
{
    if (s->n_frames < s->next_fit) {
        if (s->dense.n_passed == 0) {
            model_project(&s->model, snapshots_newest(&s->snapshots));
        }
        return false;
    }
    refined_fit(&s->refined, snapshots_all(&s->snapshots));
    const uint64_t interval = 2 * (uint64_t)FIT_INTERVAL;
    s->next_fit = s->n_frames + (s->n_frames < interval ? s->n_frames + 1 : interval);
    return true;
}

/* The other stopping rules ask for a number of taps, and get just those. */
static bool may_be_dense(const sparse *s)
{
    return s->dense.profiler && s->wiener.usable && s->config->stop == STOP_NOISE &&
           s->config->smoothing;
}

static void learn_profile(sparse *s, const fade_frame *frame)
{
    if (!dense_learn(&s->dense) || !may_be_dense(s)) {
        return;
    }
    if (s->is_dense) {
        forget_paths(s);
        snapshots_push(&s->snapshots, frame);
    }
    s->is_dense = s->dense.occupancy > DENSE_OCCUPANCY;
    s->next_design = 0;
    const bool few = s->is_dense || s->snapshots.max_count > MANY_PILOTS;
    if (s->n_frames == 0) {
        model_limit(&s->model, few ? DENSE_PATHS : FADE_MAX_PATHS);
    } else if (few) {
        s->next_fit = s->n_frames;
        s->model.count = 0;
        model_limit(&s->model, DENSE_PATHS);
    }
}

/* After a fit: chooses between the paths and the dense filter. */
static void choose_model(sparse *s)
{
    model *m = &s->model;
    const bool was_dense = s->is_dense;
    dense_avoid_spurs(&s->dense);
    if (s->dense.age > 1) {
        dense_survey(&s->dense);
    }
    s->is_diffuse = !isnan(s->dense.recent_noise) &&
                    (dense_is_better(&s->dense, m, was_dense) || (was_dense && m->saturated));
    s->is_dense = s->is_diffuse && may_be_dense(s);
    /* A gain then also holds what lies a comb's period away, which turns from comb to comb as
     * Doppler would. So only like combs are compared. */
    const fade_profile *axis = fade_profiler_last(s->dense.profiler);
    const bool staggered = s->is_dense && axis->ambiguity_s > 0;
    s->series.least_lag =
        staggered ? (size_t)lround(axis->n_bins * axis->step_s / axis->ambiguity_s) : 1;
    s->next_design = was_dense ? s->next_design : 0;
    const size_t before = m->count;
    const bool few = s->is_dense || (may_be_dense(s) && s->snapshots.max_count > MANY_PILOTS);
    model_measure(m);
    model_limit(m, few ? DENSE_PATHS : FADE_MAX_PATHS);
    if (m->count < before || (s->is_dense && dense_add_peaks(&s->dense, m, DOPPLER_PATHS))) {
        model_prepare(m);
        model_solve(m, m->slots);
    }
}

static void tune_dense_filter(sparse *s)
{
    const dense *d = &s->dense;
    double powers[FADE_MAX_TX];
    for (size_t tx = 0; tx < s->snapshots.n_tx; tx++) {
        /* A port that noise hides is taken to be at a tenth of it. */
        const double noise = d->gate.floor * d->gate.n_bins;
        powers[tx] = fmax(d->tx_power[tx] - noise, noise / 10);
    }
    wiener_tune(&s->wiener, powers, d->gate.floor / d->noise_gain,
                report_doppler_band_hz(&s->report));
    if (d->age >= s->next_design) {
        wiener_design(&s->wiener, &d->prior);
        s->next_design = d->age + (d->age < DESIGN_INTERVAL ? d->age : DESIGN_INTERVAL);
    }
}

static void after_fit(sparse *s)
{
    model *m = &s->model;
    if (s->dense.profiler) {
        choose_model(s);
    }
    s->noise = model_noise(m);
    const double floor = s->is_diffuse ? s->dense.recent_noise : search_noise(&s->search, m);
    s->floor_share = s->noise > 0 ? fmin(floor / s->noise, 1) : 1;
    m->slid_s = 0;
    model_measure(m);
    if (m->slots.count < s->snapshots.n_filled) {
        model_project(m, snapshots_all(&s->snapshots));
    }
    report_refresh(&s->report, s->noise * s->floor_share);
    if (s->is_dense) {
        tune_dense_filter(s);
    }
}

/* At a high SNR the profile's floor is its own leakage, and differences in time may show less. */
static double dense_noise(const sparse *s)
{
    const model *m = &s->model;
    double noise = isnan(s->dense.frame_noise) ? s->noise * s->floor_share : s->dense.frame_noise;
    if (m->energy > HIGH_SNR * noise * m->freedom) {
        const double by_differences = fade_pilots_noise(s->snapshots.pilots);
        noise = by_differences < CLEARLY_LESS * noise ? by_differences : noise;
    }
    return fmax(noise, model_least_energy(m) / m->freedom);
}

static void write_profile(const sparse *s, double noise, fade_estimate *out)
{
    const fade_profile *profile = fade_profiler_last(s->dense.profiler);
    if (!(out->wanted & FADE_HAS_PROFILE) || out->profile.capacity < profile->n_bins) {
        return;
    }
    const fade_profile room = out->profile;
    out->profile = *profile;
    out->profile.capacity = room.capacity;
    out->profile.n_bins = s->dense.n_passed ? 0 : profile->n_bins;
    out->profile.moments = memcpy(room.moments, profile->moments,
                                  3 * s->snapshots.n_tx * s->snapshots.n_rx * out->profile.n_bins *
                                      sizeof *room.moments);
    out->profile.signal_power_lin = snapshots_signal_power(&s->snapshots, noise);
    out->has |= FADE_HAS_PROFILE;
}

static void write_channel(sparse *s, const fade_frame *frame, double noise, fade_estimate *out)
{
    /* A tenth of the error that would remain if a whole window could be averaged. */
    const double tolerance = 0.1 * noise * (double)s->model.count /
                             (WINDOW_SNAPSHOTS * s->snapshots.patterns->weight_sum);
    if (s->is_dense) {
        wiener_write(&s->wiener, frame->times_s, out->channel);
    } else {
        grid_write(&s->grid, s->smoother.gains, tolerance, out->channel);
    }
    out->has |= FADE_HAS_CHANNEL;
}

static void write_figures(const sparse *s, fade_estimate *out)
{
    double first_s = INFINITY, last_s = -INFINITY;
    for (size_t i = 0; i < out->n_paths; i++) {
        first_s = fmin(first_s, out->paths[i].delay_s);
        last_s = fmax(last_s, out->paths[i].delay_s);
    }
    out->figures[FIGURE_TAPS] = (double)s->model.count;
    out->figures[FIGURE_LENGTH] = out->n_paths ? last_s - first_s : NAN;
    out->figures[FIGURE_RESOLUTION] = s->snapshots.resolution_s;
    out->figures[FIGURE_DENSE] = s->is_dense;
    if (out->n_paths == 0 && !s->is_dense) {
        snprintf(out->note, sizeof out->note, "no path above the noise from %.3g to %.3g us",
                 1e6 * s->snapshots.first_s, 1e6 * s->snapshots.last_s);
    } else if (s->model.saturated && !s->is_dense) {
        snprintf(out->note, sizeof out->note, "%zu taps leave part of the channel unexplained",
                 s->model.count);
    }
}

fade_status sparse_estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    sparse *s = state;
    model *m = &s->model;
    bool refitted = true;
    snapshots_push(&s->snapshots, frame);
    if (s->dense.profiler) {
        learn_profile(s, frame);
    }
    if (s->config->method == METHOD_ORDERED) {
        ordered_fit(&s->ordered);
    } else {
        refitted = s->is_dense ? follow_dense(s) : follow_refined(s, frame);
    }
    s->n_frames++;
    if (refitted) {
        after_fit(s);
    }
    const double noise = s->is_dense ? dense_noise(s) : model_newest_noise(m) * s->floor_share;
    /* Beside a dense part, the paths' powers are measured only as often as the profile. */
    if (s->is_dense && (refitted || s->dense.n_passed == 0)) {
        smoother_hold(&s->smoother);
    } else if (!s->is_dense && m->count > 0) {
        smoother_run(&s->smoother, frame->times_s, refitted ? s->noise * s->floor_share : noise,
                     refitted);
    }
    out->noise_power_lin = noise > 0 ? noise : NAN;
    report_write(&s->report, s->smoother.gains, out);
    write_figures(s, out);
    if (out->wanted & FADE_HAS_CHANNEL) {
        write_channel(s, frame, noise, out);
    }
    if (s->dense.profiler) {
        write_profile(s, noise, out);
    }
    return FADE_OK;
}
