/* Sparse ordered iterative multi-antenna channel estimation. See docs/methods/sparse.md. */
#include "estimator.h"

static const char *const figure_names[] = {"tap_count", "response_length_s", "resolution_s",
                                           "dense", NULL};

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
    {.name = "dense",
     .type = FADE_PARAM_BOOL,
     .default_value.boolean = true,
     .offset = offsetof(sparse_config, dense),
     .help =
         "With refined, learn a delay profile beside the paths; false keeps to the paths alone"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "sparse",
    .help = "Describes the channel as paths that all antennas share, and a dense part",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(sparse_config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS | FADE_HAS_LINK_POWER | FADE_HAS_PROFILE,
    .traits = FADE_READS_ONLY_PILOTS,
    .create = sparse_create,
    .destroy = sparse_destroy,
    .reset = sparse_reset,
    .estimate = sparse_estimate,
};
