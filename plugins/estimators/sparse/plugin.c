/* Sparse ordered iterative multi-antenna channel estimation. See docs/methods/sparse.md. */
#include "grid.h"
#include "ordered.h"
#include "refined.h"
#include "report.h"
#include "smoother.h"

#include <fadescope/plugin.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

/* Between fits, a frame only has its gains solved and is checked against the paths. */
enum { FIT_INTERVAL = 16 };

typedef enum { FIGURE_TAPS, FIGURE_LENGTH, FIGURE_RESOLUTION } figure;
static const char *const figure_names[] = {"tap_count", "response_length_s", "resolution_s", NULL};

typedef struct {
    fade_arena arena;
    const sparse_config *config;
    looks looks;
    model model;
    search search;
    refined refined;
    ordered ordered;
    series series;
    smoother smoother;
    report report;
    grid grid;

    uint64_t n_frames;    /* since the last reset */
    uint64_t next_fit;    /* the value of n_frames at which one is due */
    uint64_t alone_until; /* until then, fits use the newest frame alone */
    double noise;         /* of the last fit */
    double floor_share;   /* the part of that which was not unfitted paths */
} sparse;

static void destroy(void *state)
{
    sparse *s = state;
    if (s) {
        ordered_close(&s->ordered);
        search_close(&s->search);
        looks_close(&s->looks);
        fade_arena_free(&s->arena);
    }
}

static void reset(void *state)
{
    sparse *s = state;
    looks_reset(&s->looks);
    s->model.count = 0;
    s->n_frames = s->next_fit = s->alone_until = 0;
}

static fade_status open_parts(sparse *s, const fade_layout *layout, fade_error *err)
{
    const sparse_config *config = s->config;
    fade_arena *arena = &s->arena;
    const fade_status status = looks_open(&s->looks, layout, arena, err);
    if (status != FADE_OK) {
        return status;
    }
    model_open(&s->model, &s->looks, (size_t)config->max_taps, arena);
    refined_open(&s->refined, config, &s->model, &s->search, arena);
    series_open(&s->series, &s->model, arena);
    smoother_open(&s->smoother, &s->model, &s->series, config->smoothing, arena);
    report_open(&s->report, &s->model, &s->series, arena);
    grid_open(&s->grid, &s->model, arena);
    if (!search_open(&s->search, &s->model, config->false_alarm, arena)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu paths on %u subcarriers",
                              s->model.capacity, layout->n_subcarriers);
    }
    return config->method == METHOD_ORDERED
               ? ordered_open(&s->ordered, config, &s->model, &s->search, arena, err)
               : FADE_OK;
}

static void *create(const void *config, const fade_context *context, fade_error *err)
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
        destroy(s);
        return NULL;
    }
    return s;
}

/* All the frames kept show weak paths best, but blur paths that move. So where the newest frame
 * disagrees with their fit it is fitted alone, and so are the next few that need a fit. */
static void fit_refined(sparse *s, bool moved)
{
    const looks *l = &s->looks;
    model *m = &s->model;
    if (s->n_frames >= s->alone_until) {
        refined_fit(&s->refined, looks_all(l));
        if (!moved || l->n_filled == 1) {
            return;
        }
        const double noise = model_noise(m);
        model_solve(m, looks_newest(l));
        if (refined_holds(&s->refined, noise)) {
            model_solve(m, looks_all(l));
            return;
        }
        s->alone_until = s->n_frames + FIT_INTERVAL;
    }
    refined_fit(&s->refined, looks_newest(l));
}

/* Returns whether it made a fit. */
static bool follow_refined(sparse *s, const fade_frame *frame)
{
    model *m = &s->model;
    const bool due = s->n_frames >= s->next_fit;
    bool holds = true;
    if (s->n_frames > 0) {
        model_solve(m, looks_newest(&s->looks));
        holds = refined_holds(&s->refined, s->noise);
    }
    if (holds && !due) {
        return false;
    }
    if (!holds && model_noise(m) > 4 * s->noise && m->residual_energy > m->energy / 2) {
        /* Another channel altogether, about which the past says nothing. */
        reset(s);
        looks_push(&s->looks, frame);
    }
    const size_t before = m->count;
    const bool moved = !holds || m->slid_s != 0;
    m->slid_s = 0;
    fit_refined(s, moved);
    /* Sooner at the start, while each fit has twice the frames of the last. Later when nothing has
     * changed, unless the antennas are so few that one fade changes what can be seen. */
    const bool settled = holds && m->count == before && s->looks.n_tx * s->looks.n_rx >= 4;
    const uint64_t interval = settled ? 2 * FIT_INTERVAL : FIT_INTERVAL;
    s->next_fit = s->n_frames + (s->n_frames < interval ? s->n_frames + 1 : interval);
    return true;
}

static void after_fit(sparse *s)
{
    model *m = &s->model;
    s->noise = model_noise(m);
    s->floor_share = s->noise > 0 ? search_noise(&s->search, m) / s->noise : 1;
    m->slid_s = 0;
    model_measure(m);
    if (m->slots.count < s->looks.n_filled) {
        model_project(m, looks_all(&s->looks));
    }
    report_refresh(&s->report, s->noise * s->floor_share);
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
    out->figures[FIGURE_RESOLUTION] = s->looks.cell_s;
    if (out->n_paths == 0) {
        snprintf(out->note, sizeof out->note, "no path above the noise from %.3g to %.3g us",
                 1e6 * s->looks.first_s, 1e6 * s->looks.last_s);
    } else if (s->model.saturated) {
        snprintf(out->note, sizeof out->note,
                 "%zu taps leave part of the channel unexplained; if it is diffuse, map suits it",
                 s->model.count);
    }
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    sparse *s = state;
    model *m = &s->model;
    bool refitted = true;
    looks_push(&s->looks, frame);
    if (s->config->method == METHOD_ORDERED) {
        ordered_fit(&s->ordered);
    } else {
        refitted = follow_refined(s, frame);
    }
    s->n_frames++;
    if (refitted) {
        after_fit(s);
    }
    const double noise = model_newest_noise(m) * s->floor_share;
    if (m->count > 0) {
        smoother_run(&s->smoother, frame->times_s, refitted ? s->noise * s->floor_share : noise,
                     refitted);
    }
    out->noise_power_lin = noise > 0 ? noise : NAN;
    report_write(&s->report, s->smoother.gains, out);
    write_figures(s, out);
    if (out->wanted & FADE_HAS_CHANNEL) {
        /* A tenth of the error that would remain if a whole window could be averaged. */
        const double tolerance =
            0.1 * noise * (double)m->count / (WINDOW_LOOKS * s->looks.patterns->weight_sum);
        grid_write(&s->grid, s->smoother.gains, tolerance, out->channel);
        out->has |= FADE_HAS_CHANNEL;
    }
    return FADE_OK;
}

static const char *const methods[] = {"refined", "ordered", NULL};
static const char *const stop_rules[] = {"noise", "taps", "iterations", NULL};

static const fade_param params[] = {
    {.name = "method",
     .type = FADE_PARAM_CHOICE,
     .choices = methods,
     .default_value.integer = METHOD_REFINED,
     .offset = offsetof(sparse_config, method),
     .help = "refined places paths between samples; ordered keeps whole taps, as the patent does"},
    {.name = "stop",
     .type = FADE_PARAM_CHOICE,
     .choices = stop_rules,
     .default_value.integer = STOP_NOISE,
     .offset = offsetof(sparse_config, stop),
     .help = "Add taps until the residual is noise, up to max_taps, or for a count of iterations"},
    {.name = "max_taps",
     .type = FADE_PARAM_INT,
     .default_value.integer = FADE_MAX_PATHS,
     .min = 1,
     .max = FADE_MAX_PATHS,
     .offset = offsetof(sparse_config, max_taps),
     .help = "Most taps to fit, under any rule; never more than 3/4 of a symbol's pilots"},
    {.name = "iterations",
     .type = FADE_PARAM_INT,
     .default_value.integer = 24,
     .min = 1,
     .max = 1000,
     .offset = offsetof(sparse_config, iterations),
     .help = "Passes for stop: iterations; each may add one tap"},
    {.name = "false_alarm",
     .type = FADE_PARAM_REAL,
     .default_value.real = 1e-3,
     .min = 1e-12,
     .max = 0.5,
     .offset = offsetof(sparse_config, false_alarm),
     .help = "Chance that one search takes noise for a path; higher finds weaker paths"},
    {.name = "smoothing",
     .type = FADE_PARAM_BOOL,
     .default_value.boolean = true,
     .offset = offsetof(sparse_config, smoothing),
     .help = "Filter gains over this and past frames; false joins the pilots by straight lines"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "sparse",
    .help = "Finds the few paths that all antennas share, and rebuilds the channel from them",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(sparse_config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS | FADE_HAS_LINK_POWER,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .estimate = estimate,
};
