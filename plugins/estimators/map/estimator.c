#include "estimator.h"

#include "report.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_PASSES = 5, /* over a frame in which the windows are first found, or lost */
};

/* Missing pilots leak a path over all delays. The leakage peaks at about this many times its mean,
 * and at fixed delays, so averaging does not flatten it. */
#define UNEVEN_SCATTER 4.0

/* With no measure of the noise, the first search assumes an SNR of 20 dB. */
#define FIRST_NOISE_SHARE 0.01
/* It never assumes over 50 dB, which keeps the taper's sidelobes under the floor. */
#define LEAST_FIRST_NOISE 1e-5
/* Noise from differences may read low by this much: about 1.7 standard errors at the fewest pilots.
 */
#define DIFFERENCE_MARGIN 1.3
/* A centre that moves by less than this share of the width is not worth a second pass. */
#define MOVED_SHARE 0.05

/* With a learnt profile a new centre is dear, so one within a quarter of the window's margin waits.
 */
#define HELD_RES_BINS 0.25

static bool learns(const map_estimator *m)
{
    return m->config->delay_profile == MAP_PROFILE_LEARNT;
}

/* `span` is the grid's extent along the window's axis. */
static map_window next_window(fade_interval given, map_window found, double width, double span)
{
    if (is_given(given)) {
        return (map_window){(given.low + given.high) / 2, given.high - given.low};
    }
    if (span == 0) {
        return (map_window){0, 0}; /* one point: every window gives the same estimate */
    }
    return (map_window){found.centre, map_quantise_width(found.width, width, 1 / span)};
}

/* A window at 0 Hz spares the rotation of every element, and the front end's tracking leaves most
 * channels near there. So a found one moves there, if rounding its width up has made the room. */
static map_window next_doppler_window(const map_estimator *m, map_window found)
{
    const fade_interval given = m->config->doppler_window_hz;
    const map_window next =
        next_window(given, found, m->windows.doppler_hz.width, m->search.geometry.frame_span_s);
    const double room = fmin((next.width - found.width) / 2, MOVED_SHARE * next.width);
    return !is_given(given) && fabs(next.centre) < room ? (map_window){0, next.width} : next;
}

static map_windows next_windows(const map_estimator *m, const map_windows *found)
{
    const map_window held = m->windows.delay_s;
    const map_window delay_s =
        next_window(m->config->delay_window_s, found->delay_s, held.width, band_hz(m->layout));
    const bool holds = learns(m) && held.width > 0 && delay_s.width == held.width &&
                       fabs(delay_s.centre - held.centre) <
                           fmin(HELD_RES_BINS / band_hz(m->layout), MOVED_SHARE * held.width);
    return (map_windows){holds ? held : delay_s, next_doppler_window(m, found->doppler_hz)};
}

static map_plan_key plan_key(const map_observation *seen, const map_windows *windows, double snr_db)
{
    return (map_plan_key){seen, windows->delay_s.width, windows->doppler_hz.width, snr_db};
}

/* The SNR matters to a plan only if it is left to pick the rank. */
static bool snr_picks_rank(const map_config *config)
{
    return isnan(config->snr_db) && map_rank_is_open(config);
}

void map_estimator_reset(map_estimator *m)
{
    map_search_reset(&m->search);
    map_levels_reset(&m->levels, m->layout);
    map_weighted_reset(&m->weighted);
    map_ici_reset(&m->ici);
    m->windows = (map_windows){0};
    m->plan_snr_db = isnan(m->config->snr_db) ? MAP_FIRST_SNR_DB : m->config->snr_db;
    m->difference_noise_lin = NAN;
    m->difference_over_model = m->n_ratios = 0;
    m->started = m->had_signal = false;
}

static fade_status prepare_plans(map_estimator *m, fade_error *err)
{
    const map_config *config = m->config;
    const map_geometry *geometry = &m->search.geometry;
    const map_windows range = {{0, geometry->delays_s.high - geometry->delays_s.low},
                               {0, geometry->dopplers_hz.high - geometry->dopplers_hz.low}};
    const map_windows widest = next_windows(m, &range);
    const double highest_db = snr_picks_rank(config) ? MAP_HIGHEST_SNR_DB : m->plan_snr_db;
    map_plan_key keys[] = {plan_key(&m->seen, &widest, highest_db),
                           plan_key(&m->decider.seen, &widest, highest_db)};
    const size_t n_keys = config->decision_rounds > 0 ? 2 : 1;
    const fade_status status = map_cache_init(&m->cache, config, m->layout, keys, n_keys, err);
    if (status != FADE_OK || !is_given(config->delay_window_s) ||
        !is_given(config->doppler_window_hz)) {
        return status;
    }
    for (size_t i = 0; i < n_keys; i++) {
        keys[i].snr_db = m->plan_snr_db;
        if (!map_cache_plan(&m->cache, &keys[i])) {
            return map_cache_failure(&m->cache, err);
        }
    }
    return FADE_OK;
}

static double *same_ridges(map_estimator *m, double ridge)
{
    const size_t n_links = (size_t)m->layout->n_tx * m->layout->n_rx;
    double *ridges = fade_arena_alloc(&m->arena, n_links, sizeof *ridges);
    for (size_t i = 0; ridges && i < n_links; i++) {
        ridges[i] = ridge;
    }
    return ridges;
}

static fade_status prepare(map_estimator *m, fade_error *err)
{
    const map_config *config = m->config;
    const fade_layout *layout = m->layout;
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        m->seen.sets[tx] = fade_pilots_sets(m->pilots, tx, &m->seen.n_sets[tx]);
    }
    map_observation_describe(&m->seen, layout->n_tx);
    map_levels_init(&m->levels, layout, &m->arena);
    m->centre =
        (map_centre){.delay_s = NAN,
                     .ramp = fade_arena_alloc(&m->arena, layout->n_subcarriers, sizeof(fade_cf))};
    m->zero_ridges = same_ridges(m, INFINITY);
    m->fixed_ridges = isnan(config->snr_db) ? NULL : same_ridges(m, pow(10, -config->snr_db / 10));
    if (!map_search_init(&m->search, layout, &m->seen, (window_shape)config->doppler_shape,
                         &m->arena)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the window search");
    }
    if (learns(m)) {
        map_ici_init(&m->ici, layout, &m->arena);
        map_levels_init(&m->without_ici, layout, &m->arena);
        if (!map_weighted_init(&m->weighted, layout, &m->arena)) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the learnt profile");
        }
    }
    map_estimator_reset(m);
    const fade_status status = config->decision_rounds > 0
                                   ? map_decider_init(&m->decider, layout, &m->seen, &m->arena, err)
                                   : FADE_OK;
    return status == FADE_OK ? prepare_plans(m, err) : status;
}

map_estimator *map_estimator_create(const map_config *config, const fade_layout *layout,
                                    fade_error *err)
{
    map_estimator *m = calloc(1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a map estimator");
        return NULL;
    }
    m->config = config;
    m->layout = layout;
    m->pilots = fade_pilots_create(layout, err);
    if (!m->pilots || prepare(m, err) != FADE_OK) {
        map_estimator_destroy(m);
        return NULL;
    }
    return m;
}

void map_estimator_destroy(map_estimator *m)
{
    if (m) {
        map_search_free(&m->search);
        map_cache_free(&m->cache);
        map_weighted_free(&m->weighted);
        fade_pilots_destroy(m->pilots);
        fade_arena_free(&m->arena);
        free(m);
    }
}

/* The noise floor for the search. The residual holds paths that the window misses, which would hide
 * under a floor that included them. Only their leakage is added, so that it is not taken for paths.
 */
static double search_floor(const map_estimator *m, double residual_lin, double noise_lin)
{
    const double scattered = fmin(1, UNEVEN_SCATTER * m->search.geometry.leakage);
    noise_lin = fmin(noise_lin, residual_lin);
    return noise_lin + scattered * (residual_lin - noise_lin);
}

/* Before there is an estimate, everything is residual. The passes that follow put right a noise
 * that is wrong here. */
static void search_first(map_estimator *m, const fade_frame *frame)
{
    for (size_t rx = 0; rx < m->layout->n_rx; rx++) {
        const double energy = map_observation_energy(&m->seen, m->layout->n_tx, rx);
        const double noise_lin =
            isnan(m->difference_noise_lin) ? FIRST_NOISE_SHARE * energy : m->difference_noise_lin;
        m->search.noise_lin[rx] =
            search_floor(m, energy, fmax(noise_lin, LEAST_FIRST_NOISE * energy));
    }
    map_search_run(&m->search, frame->time_s, NULL);
}

static void search_windows(map_estimator *m, const fade_frame *frame, const fade_cf *channel)
{
    const double ratio = fmax(1e-4, fmin(1, DIFFERENCE_MARGIN * map_noise_ratio(m)));
    for (size_t rx = 0; rx < m->layout->n_rx; rx++) {
        const double residual_lin = m->levels.now[rx].noise_lin;
        m->search.noise_lin[rx] = search_floor(m, residual_lin, ratio * residual_lin);
    }
    map_search_run(&m->search, frame->time_s, channel);
}

static map_plan *project(map_estimator *m, const map_observation *seen)
{
    const map_plan_key key = plan_key(seen, &m->windows, m->plan_snr_db);
    map_plan *plan = map_cache_plan(&m->cache, &key);
    if (plan) {
        map_centre_move(&m->centre, m->layout, m->windows.delay_s.centre,
                        m->windows.doppler_hz.centre);
        map_project(plan, m->layout, &m->centre);
    }
    return plan;
}

static void rebuild(const map_estimator *m, const map_plan *plan, const map_levels *levels,
                    const fade_frame *frame, bool weighted, fade_estimate *out)
{
    const double *tracked = levels->has_signal ? levels->ridges : m->zero_ridges;
    const size_t n_rx = m->layout->n_rx;
    for (const map_solver *s = plan->solvers; s < plan->solvers + plan->n_solvers; s++) {
        const double *ridges = (m->fixed_ridges ? m->fixed_ridges : tracked) + s->tx * n_rx;
        if (weighted) {
            map_weighted_shrink(&m->weighted, plan, s, ridges, levels->now);
        } else {
            map_shrink(plan, s, 0, n_rx, ridges);
        }
        map_rebuild(plan, s, m->layout, &m->centre, frame->times_s, out->channel);
    }
    out->has |= FADE_HAS_CHANNEL;
}

static bool has_moved(map_window from, map_window to)
{
    return from.width != to.width || fabs(from.centre - to.centre) > MOVED_SHARE * to.width;
}

static double next_plan_snr_db(const map_estimator *m)
{
    return snr_picks_rank(m->config) ? map_quantise_snr(m->levels.snr_db, m->plan_snr_db)
                                     : m->plan_snr_db;
}

/* The estimate from the pilots. What the search learns applies from the next frame, unless the
 * windows are new or the residual says that they no longer fit: then the frame is done again. */
static map_plan *follow(map_estimator *m, const fade_frame *frame, fade_estimate *out)
{
    bool acquiring = !m->started;
    if (acquiring) {
        m->difference_noise_lin = fade_pilots_noise(m->pilots);
        search_first(m, frame);
    }
    for (int pass = 1;; pass++) {
        m->windows = next_windows(m, &m->search.windows);
        map_plan *plan = project(m, &m->seen);
        if (!plan) {
            return NULL;
        }
        map_levels_measure(&m->levels, plan, m->layout, m->difference_noise_lin);
        acquiring = acquiring || m->levels.noise_rose || (m->levels.has_signal && !m->had_signal);
        const bool searching = acquiring || map_search_due(&m->search);
        if (searching || (out->wanted & FADE_HAS_CHANNEL && !learns(m))) {
            rebuild(m, plan, &m->levels, frame, false, out);
        }
        if (searching) {
            m->difference_noise_lin = fade_pilots_noise(m->pilots);
            search_windows(m, frame, out->channel);
        }
        const map_windows next = next_windows(m, &m->search.windows);
        const double snr_db = next_plan_snr_db(m);
        const bool changed = has_moved(m->windows.delay_s, next.delay_s) ||
                             has_moved(m->windows.doppler_hz, next.doppler_hz) ||
                             snr_db > m->plan_snr_db;
        m->plan_snr_db = snr_db;
        if (!acquiring || !changed || pass == MAX_PASSES) {
            return plan;
        }
    }
}

static fade_status use_decisions(map_estimator *m, const fade_frame *frame, fade_estimate *out,
                                 fade_error *err)
{
    /* Where no pilots are left over to measure the noise, a given SNR says more than a guess. */
    const size_t n =
        (size_t)m->layout->n_tx * m->layout->n_rx * m->layout->n_symbols * m->layout->n_subcarriers;
    const double noise_lin = m->fixed_ridges && !m->levels.noise_measured
                                 ? m->fixed_ridges[0] * fade_energy(out->channel, n) / (double)n
                                 : m->levels.noise_lin;
    out->figures[MAP_FIGURE_DECIDED] = 0;
    for (int64_t round = 0; m->levels.has_signal && round < m->config->decision_rounds; round++) {
        const double share = map_decide(&m->decider, frame, out->channel, noise_lin);
        if (share == 0) {
            snprintf(out->note, sizeof out->note,
                     "the data is too weak to decide, or does not fit the modulation");
            break;
        }
        map_plan *plan = project(m, &m->decider.seen);
        if (!plan) {
            return map_cache_failure(&m->cache, err);
        }
        rebuild(m, plan, &m->levels, frame, false, out);
        map_report_plan(m, plan, out->figures);
        out->figures[MAP_FIGURE_DECIDED] = share;
    }
    return FADE_OK;
}

/* Projects the pilots again without their ICI, and returns the levels that then apply. */
static const map_levels *remove_ici(map_estimator *m, map_plan *plan, const fade_frame *frame,
                                    const fade_cf *channel)
{
    if (!map_ici_cancel(&m->ici, frame, channel, m->levels.now)) {
        return &m->levels;
    }
    fade_frame cleaned = *frame;
    cleaned.received = m->ici.cleaned;
    fade_pilots_run(m->pilots, &cleaned);
    map_project(plan, m->layout, &m->centre);
    map_levels_scale_noise(&m->without_ici, &m->levels, m->layout, m->ici.noise_shares);
    return &m->without_ici;
}

/* A frame joins the profile only after its own estimate, or its noise would pass for signal. */
static void use_profile(map_estimator *m, map_plan *plan, const fade_frame *frame,
                        fade_estimate *out)
{
    map_window doppler_hz = m->windows.doppler_hz;
    if (!is_given(m->config->doppler_window_hz)) {
        doppler_hz.width = fmin(doppler_hz.width, m->search.windows.doppler_hz.width);
    }
    const window_axis time = {m->cache.times_s, m->layout->n_symbols, doppler_hz.width,
                              (window_shape)m->config->doppler_shape};
    map_weighted_update(&m->weighted, plan, &m->centre, &time, &m->levels);
    const map_levels *levels = &m->levels;
    if (map_ici_matters(&m->ici, doppler_hz, levels)) {
        rebuild(m, plan, levels, frame, true, out);
        levels = remove_ici(m, plan, frame, out->channel);
    }
    if ((out->wanted | out->has) & FADE_HAS_CHANNEL) {
        rebuild(m, plan, levels, frame, true, out);
    }
    if (levels->has_signal) {
        map_profile_record(&m->weighted.profile, plan, &m->centre, levels);
    }
}

fade_status map_estimator_run(map_estimator *m, const fade_frame *frame, fade_estimate *out,
                              fade_error *err)
{
    fade_pilots_run(m->pilots, frame);
    if (m->layout->flags & FADE_LAYOUT_UNEVEN) {
        map_cache_retime(&m->cache, frame->times_s);
    }
    map_plan *plan = follow(m, frame, out);
    if (!plan) {
        return map_cache_failure(&m->cache, err);
    }
    if (learns(m)) {
        use_profile(m, plan, frame, out);
    }
    map_report(m, plan, out);
    map_levels_commit(&m->levels, m->layout);
    map_search_end_frame(&m->search);
    m->started = true;
    m->had_signal = m->levels.has_signal;
    if (isnan(m->levels.noise_lin)) {
        map_estimator_reset(m); /* what follows silence need not resemble what went before */
    } else if (m->config->decision_rounds > 0 && out->wanted & FADE_HAS_CHANNEL) {
        return use_decisions(m, frame, out, err);
    }
    return FADE_OK;
}
