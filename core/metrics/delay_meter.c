#include "delay_meter.h"

#include "mean_profile.h"
#include "origins.h"
#include "pilot_check.h"
#include "profile.h"
#include "verdict.h"

#include <math.h>
#include <string.h>

enum { MAX_WINDOW_BYTES = 1 << 30 };
/* Paths fitted to a diffuse channel come about one to a resolution bin. So many in a row, each
 * within CROWDED_BINS of the last, are taken for such a fit. */
enum { CROWD = 4 };
/* A bearing's interval hears of unexplained power within this many frames. */
enum { UNEXPLAINED_FRAMES = 16 };
/* An estimator may give a profile in only one frame of so many. */
enum { LEAST_PROFILE_WINDOW = 7 };

#define CROWDED_BINS 1.25
/* Paths nearer than this, in resolution bins, differ in bearing or Doppler and not in delay. */
#define SAME_DELAY_BINS 0.05
/* A Jakes spectrum gives 2 sqrt(2) spread draws in each second, less for its peaked edges. */
#define DRAWS_PER_SPREAD 2.5
/* In turns over a frame. A snapshot then loses 3% of a path's power. */
#define FAST_TURNS 0.12

struct delay_meter {
    fade_arena arena;
    delay_meter_config config;
    profiler *profiler; /* of the channel, for an estimator that gives nothing better */
    size_t held, newest;
    delay_frame *frames;
    double *times_s; /* [frame] */
    double run_s;    /* that the run's frames cover */
    delay_histogram recent, all;
    origins origins;
    pilot_check check;
    bool has_store; /* of the estimator's profiles, made when the first comes */
    profile_store store;
    profile_bins bins;
    bool from_profile; /* the last figures */
    double unexplained_share;
    uint64_t n_added, next_look;
};

/* Paths may lie wherever the layout expects them, or the pilots tell them apart. */
static delay_axis path_axis(const delay_meter *m)
{
    fade_layout wider = *m->config.layout;
    if (m->check.profiler) {
        const fade_profile *p = &m->check.store.axis;
        wider.delay_min_s = fmin(wider.delay_min_s, p->first_s);
        wider.delay_max_s = fmax(wider.delay_max_s, p->first_s + p->n_bins * p->step_s);
    }
    return delay_axis_for_paths(&wider);
}

static fade_status allocate(delay_meter *m, fade_error *err)
{
    const delay_meter_config *c = &m->config;
    const fade_layout *l = c->layout;
    m->profiler = (c->parts & FADE_HAS_CHANNEL) && !(c->parts & FADE_HAS_PATHS)
                      ? profiler_create(l, &m->arena)
                      : NULL;
    pilot_check_open(&m->check, l, c->prefix, c->window_frames, &m->arena);
    const delay_axis axis = m->profiler ? *profiler_axis(m->profiler) : path_axis(m);
    const size_t entries = m->profiler ? axis.n_bins : FADE_MAX_PATHS,
                 groups = 1 + (size_t)l->n_tx + l->n_rx;
    if (c->window_frames * entries * groups * sizeof(float) > MAX_WINDOW_BYTES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "metrics.window_frames would take over 1 GB here");
    }
    delay_histogram_init(&m->recent, &axis, &m->arena);
    delay_histogram_init(&m->all, &axis, &m->arena);
    m->times_s = fade_arena_alloc(&m->arena, c->window_frames, sizeof *m->times_s);
    m->frames = fade_arena_alloc(&m->arena, c->window_frames, sizeof *m->frames);
    for (size_t i = 0; m->frames && i < c->window_frames; i++) {
        m->frames[i].delays_s = fade_arena_alloc(&m->arena, entries, sizeof(double));
        m->frames[i].powers = fade_arena_alloc(&m->arena, entries * groups, sizeof(float));
    }
    return m->arena.failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for the statistics")
                           : FADE_OK;
}

delay_meter *delay_meter_create(const delay_meter_config *config, fade_error *err)
{
    fade_arena arena = {0};
    delay_meter *m = fade_arena_alloc(&arena, 1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the statistics");
        return NULL;
    }
    *m = (delay_meter){.arena = arena, .config = *config};
    if (allocate(m, err) != FADE_OK) {
        delay_meter_destroy(m);
        return NULL;
    }
    return m;
}

void delay_meter_destroy(delay_meter *m)
{
    if (m) {
        profiler_destroy(m->profiler);
        pilot_check_close(&m->check);
        fade_arena_free(&m->arena);
    }
}

uint32_t delay_meter_needs(const delay_meter *m)
{
    return FADE_HAS_PATHS | FADE_HAS_LINK_POWER | FADE_HAS_PROFILE |
           (m->profiler ? FADE_HAS_CHANNEL : 0U);
}

/* From the paths within the threshold. */
static void judge_spacing(const delay_meter *m, delay_frame *frame, size_t groups)
{
    double bins[FADE_MAX_PATHS], strongest = 0;
    size_t count = 0;
    for (size_t i = 0; i < frame->count; i++) {
        strongest = fmax(strongest, frame->powers[i * groups]);
    }
    const double least = strongest * pow(10, -m->config.threshold_db / 10);
    for (size_t i = 0; i < frame->count; i++) {
        if (frame->powers[i * groups] > least) {
            const double place = frame->delays_s[i] * m->all.axis.bandwidth_hz;
            size_t at = count++;
            for (; at > 0 && bins[at - 1] > place; at--) {
                bins[at] = bins[at - 1];
            }
            bins[at] = place;
        }
    }
    frame->resolved = count > 1 && bins[count - 1] - bins[0] > SAME_DELAY_BINS;
    frame->pair = frame->resolved && count == 2 && frame->count == 2;
    for (size_t i = 1, run = 1; i < count; i++) {
        run = bins[i] - bins[i - 1] < CROWDED_BINS ? run + 1 : 1;
        frame->crowded = frame->crowded || run >= CROWD;
    }
}

static void enter_paths(const delay_meter *m, const fade_estimate *e, delay_frame *out)
{
    const fade_layout *l = m->config.layout;
    const size_t groups = 1 + (size_t)l->n_tx + l->n_rx, links = (size_t)l->n_tx * l->n_rx;
    for (size_t i = 0; i < e->n_paths; i++) {
        if (isnan(e->paths[i].delay_s)) {
            continue;
        }
        const float gain = (float)prefix_gain(m->config.prefix, e->paths[i].delay_s);
        float *powers = memset(out->powers + out->count * groups, 0, groups * sizeof *powers);
        out->delays_s[out->count++] = e->paths[i].delay_s;
        powers[0] = gain * (float)e->paths[i].power_lin;
        for (size_t link = 0; (e->has & FADE_HAS_LINK_POWER) && link < links; link++) {
            const float power = gain * e->link_power[i * links + link];
            powers[1 + link / l->n_rx] += power / (float)l->n_rx;
            powers[1 + l->n_tx + link % l->n_rx] += power / (float)l->n_tx;
        }
    }
    judge_spacing(m, out, groups);
}

/* Only the first profile tells the axis. Without memory for it the paths must do. */
static void enter_profile(delay_meter *m, const delay_input *in, bool given)
{
    const fade_profile *profile = &in->estimate->profile;
    const fade_layout *l = m->config.layout;
    if (given && !m->has_store && !m->arena.failed) {
        const size_t window = m->config.window_frames;
        profile_store_init(&m->store, profile, l->n_tx, l->n_rx,
                           window > LEAST_PROFILE_WINDOW ? window : LEAST_PROFILE_WINDOW,
                           &m->arena);
        profile_bins_init(&m->bins, &m->store, m->config.prefix, &m->arena);
        m->has_store = !m->arena.failed;
    }
    if (m->has_store && given && profile_store_fits(&m->store, profile)) {
        profile_store_add(&m->store, profile, in->place % PROFILE_CLASSES, in->to_run);
    } else if (m->has_store) {
        profile_store_pass(&m->store);
    }
}

static void add_to_run(delay_meter *m, const delay_frame *frame)
{
    delay_histogram_add(&m->all, frame);
    /* The front end aligns incoherent frames to each other, across gaps too. */
    if (!(m->config.layout->flags & FADE_LAYOUT_INCOHERENT)) {
        origins_add(&m->origins, frame, &m->all.axis, m->config.threshold_db);
    }
}

static double window_s(const delay_meter *m)
{
    if (m->held == 0) {
        return 0;
    }
    const size_t oldest = m->held < m->config.window_frames ? 0 : (m->newest + 1) % m->held;
    return m->times_s[m->newest] - m->times_s[oldest];
}

void delay_meter_add(delay_meter *m, const delay_input *in)
{
    const fade_estimate *e = in->estimate;
    const uint32_t parts = e->has & e->wanted;
    m->run_s += in->to_run && m->held ? in->frame->time_s - m->times_s[m->newest] : 0;
    m->newest = m->held ? (m->newest + 1) % m->config.window_frames : 0;
    m->held += m->held < m->config.window_frames;
    m->n_added++;
    m->times_s[m->newest] = in->frame->time_s;
    delay_frame *frame = &m->frames[m->newest];
    *frame = (delay_frame){.delays_s = frame->delays_s, .powers = frame->powers};
    if (m->profiler && (parts & FADE_HAS_CHANNEL)) {
        profiler_run(m->profiler, e, frame);
    } else if (!m->profiler && (parts & FADE_HAS_PATHS)) {
        enter_paths(m, e, frame);
    }
    if (in->to_run) {
        add_to_run(m, frame);
    }
    enter_profile(m, in, (parts & FADE_HAS_PROFILE) && e->profile.n_bins && m->config.layout->n_tx);
    pilot_check_add(&m->check, in->frame, in->place % PROFILE_CLASSES, e->noise_power_lin,
                    in->to_run);
}

void delay_meter_commit(delay_meter *m)
{
    for (size_t i = 0; i < m->held; i++) {
        add_to_run(m, &m->frames[i]);
    }
    m->run_s += window_s(m);
    if (m->has_store) {
        profile_store_commit(&m->store);
    }
    pilot_check_commit(&m->check);
}

void delay_meter_clear_window(delay_meter *m)
{
    origins_begin(&m->origins);
    m->held = 0;
    m->next_look = m->n_added;
    if (m->has_store) {
        profile_store_clear_window(&m->store);
    }
    pilot_check_clear_window(&m->check);
}

static profile_spread spread_of(profile_bins *bins, bool of_run, double threshold_db,
                                const delay_histogram *cover)
{
    const profile_sum *sum = of_run ? &bins->store->run : &bins->store->window;
    if (sum->frames == 0) {
        return (profile_spread){0};
    }
    profile_bins_load(bins, sum);
    return profile_spread_of(bins, threshold_db, cover);
}

static void describe_fading(const delay_meter *m, const delay_histogram *h, double duration_s,
                            const channel_figures *c, spread_evidence *e)
{
    const fade_layout *l = m->config.layout;
    const double spread_hz = isnan(c->doppler_spread_hz) ? 0 : c->doppler_spread_hz;
    const double reach_hz = M_SQRT2 * spread_hz + (isnan(c->doppler_hz) ? 0 : fabs(c->doppler_hz));
    /* Ports are placed to fade apart, but the antennas of a receiving array often fade together. */
    e->links = fmax(l->n_tx * sqrt(l->n_rx), 1);
    e->draws = fmax(fmin(1 + DRAWS_PER_SPREAD * spread_hz * duration_s, (double)h->n_frames), 1);
    e->may_fade =
        isnan(c->doppler_spread_hz) && h->n_frames > 1 && !(l->flags & FADE_LAYOUT_INCOHERENT);
    e->is_fast = reach_hz * l->frame_period_s > FAST_TURNS;
}

delay_notes delay_meter_figures(delay_meter *m, bool of_run, channel_figures *out)
{
    const double threshold_db = m->config.threshold_db;
    delay_histogram *h = of_run ? &m->all : &m->recent;
    if (!of_run) {
        delay_histogram_clear(h);
        for (size_t i = 0; i < m->held; i++) {
            delay_histogram_add(h, &m->frames[i]);
        }
    }
    const fade_interval range_s = delay_histogram_range(h, threshold_db);
    const double kept = delay_histogram_figures(h, threshold_db, out);
    spread_evidence e = {.rms_s = out->delay.rms_s,
                         .least_s = range_s.low,
                         .most_s = range_s.high,
                         .jitter_s2 = h->jitter_s2,
                         .is_crowded = 3 * h->n_crowded > h->n_frames,
                         .is_pair = 3 * h->n_pairs > 2 * h->n_frames,
                         .are_paths = !m->profiler,
                         .resolution_s = 1 / h->axis.bandwidth_hz};
    describe_fading(m, h, of_run ? m->run_s : window_s(m), out, &e);
    if (m->has_store) {
        e.own = spread_of(&m->bins, of_run, threshold_db, h);
        e.draws = e.own.found ? fmin(e.draws, m->bins.sum->frames) : e.draws;
    }
    if (m->check.profiler && (e.own.found || !isnan(e.rms_s))) {
        e.host = spread_of(&m->check.bins, of_run, threshold_db, h);
    }
    spread_verdict v = verdict_of(&e);
    if (v.from_profile) {
        profile_fill_figures(&m->bins, threshold_db, out);
        out->delay.rms_s = v.rms_s;
    }
    m->from_profile = v.from_profile;
    out->rms_interval_s = v.interval_s;
    if (of_run) {
        origins_correct(&m->origins, m->config.layout, out);
        v.flags |= out->rms_interval_s.low == 0 ? FLAG_UNRESOLVED : 0U;
    }
    out->k_factor_db =
        pilot_check_k_factor_db(&m->check, of_run ? &m->check.run : &m->check.window);
    return (delay_notes){v.flags, v.unexplained_share, m->profiler ? kept : NAN};
}

void delay_meter_mean_profile(delay_meter *m, mean_profile *out)
{
    profile_bins *bins = m->has_store && m->store.run.frames > 0              ? &m->bins
                         : m->check.profiler && m->check.store.run.frames > 0 ? &m->check.bins
                                                                              : NULL;
    if (bins) {
        profile_bins_load(bins, &bins->store->run);
    }
    mean_profile_fill(out, bins, m->from_profile || m->profiler ? NULL : &m->all,
                      m->config.threshold_db);
}

double delay_meter_unexplained(delay_meter *m)
{
    if (m->n_added > m->next_look) {
        channel_figures figures = {.doppler_hz = NAN, .doppler_spread_hz = NAN};
        m->unexplained_share = delay_meter_figures(m, false, &figures).unexplained_share;
        m->next_look = m->n_added + (m->held < UNEXPLAINED_FRAMES ? m->held : UNEXPLAINED_FRAMES);
    }
    return m->unexplained_share;
}

/* The delays that the layout expects, in bins of an axis. A plot covers those, and all its power.
 */
static void expected_bins(const delay_meter *m, double first_s, double step_s, uint32_t n_bins,
                          uint32_t *first, uint32_t *end)
{
    const fade_layout *l = m->config.layout;
    *end = (uint32_t)fmax(fmin((l->delay_max_s - first_s) / step_s + 1.5, n_bins), 1);
    *first = (uint32_t)fmax(fmin((l->delay_min_s - first_s) / step_s + 0.5, *end - 1), 0);
}

/* Returns how many bins make a point. */
static uint32_t plan_plot(profile_plot *plot, double first_s, double step_s, uint32_t n_bins)
{
    const uint32_t merged = (n_bins + PROFILE_POINTS - 1) / PROFILE_POINTS;
    *plot = (profile_plot){.first_s = first_s + (merged - 1) * step_s / 2,
                           .step_s = merged * step_s,
                           .count = (n_bins + merged - 1) / merged};
    return merged;
}

static void plot_profile(const delay_meter *m, profile_plot *plot)
{
    const profile_bins *b = &m->bins;
    const fade_profile *axis = &m->store.axis;
    const double least = b->strongest * pow(10, -m->config.threshold_db / 10);
    uint32_t first = 0, end = 0;
    expected_bins(m, axis->first_s, axis->step_s, axis->n_bins, &first, &end);
    for (uint32_t i = 0; i < axis->n_bins; i++) {
        if (b->gate.level[i] > least) {
            first = i < first ? i : first;
            end = i >= end ? i + 1 : end;
        }
    }
    const uint32_t merged =
        plan_plot(plot, axis->first_s + first * axis->step_s, axis->step_s, end - first);
    for (uint32_t i = first; i < end; i++) {
        float *point = &plot->power[(i - first) / merged];
        *point = fmaxf(*point, (float)b->gate.level[i]);
    }
}

static void plot_histogram(const delay_meter *m, profile_plot *plot)
{
    const delay_histogram *h = &m->recent;
    const delay_axis *axis = &h->axis;
    uint32_t first = 0, end = axis->n_bins;
    if (!axis->is_profile) {
        expected_bins(m, axis->first_s, axis->step_s, axis->n_bins, &first, &end);
    }
    for (uint32_t i = h->low; i < h->high; i++) {
        first = h->kept[i] && i < first ? i : first;
        end = h->kept[i] && i >= end ? i + 1 : end;
    }
    const uint32_t merged =
        plan_plot(plot, axis->first_s + first * axis->step_s, axis->step_s, end - first);
    plot->is_paths = !axis->is_profile;
    for (uint32_t i = first; i < end; i++) {
        const float power = h->n_frames ? (float)(h->bins[i].power / (double)h->n_frames) : 0;
        float *point = &plot->power[(i - first) / merged];
        *point = axis->is_profile ? fmaxf(*point, power) : *point + power;
    }
}

void delay_meter_plot(const delay_meter *m, profile_plot *plot)
{
    (m->from_profile ? plot_profile : plot_histogram)(m, plot);
}
