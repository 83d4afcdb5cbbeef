/* MAP channel estimation with recentred Kronecker covariances (EP 3158700). */
#include "estimator.h"
#include "tiles.h"

#include <fadescope/plugin.h>

#include <math.h>

static const char *const shapes[] = {"flat", "jakes", NULL};
static const char *const profiles[] = {"flat", "learnt", NULL};
static const char *const ranks[] = {"largest", "separable", "full", NULL};

static const fade_param params[] = {
    {.name = "delay_window_s",
     .type = FADE_PARAM_INTERVAL,
     .unit = "s",
     .min = -10,
     .max = 10,
     .offset = offsetof(map_config, delay_window_s),
     .help = "Earliest and latest path; found and followed if absent"},
    {.name = "doppler_window_hz",
     .type = FADE_PARAM_INTERVAL,
     .unit = "Hz",
     .min = -1e9,
     .max = 1e9,
     .offset = offsetof(map_config, doppler_window_hz),
     .help = "Lowest and highest Doppler shift; found and followed if absent"},
    {.name = "doppler_shape",
     .type = FADE_PARAM_CHOICE,
     .choices = shapes,
     .default_value.integer = WINDOW_FLAT,
     .offset = offsetof(map_config, doppler_shape),
     .help = "The spectrum assumed inside the Doppler window"},
    {.name = "delay_profile",
     .type = FADE_PARAM_CHOICE,
     .choices = profiles,
     .default_value.integer = MAP_PROFILE_FLAT,
     .offset = offsetof(map_config, delay_profile),
     .help = "The power assumed inside the delay window: even, as in the patent, or as earlier "
             "frames had it"},
    {.name = "snr_db",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "dB",
     .min = -40,
     .max = 80,
     .offset = offsetof(map_config, snr_db),
     .help = "A fixed SNR to filter for; tracked for each antenna pair if absent"},
    {.name = "rank",
     .type = FADE_PARAM_CHOICE,
     .choices = ranks,
     .default_value.integer = MAP_LARGEST,
     .offset = offsetof(map_config, rank),
     .help = "Keep the largest products of time and frequency eigenvalues, a rectangle of them, or "
             "all"},
    {.name = "rank_threshold_db",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "dB",
     .min = 1,
     .max = 90,
     .offset = offsetof(map_config, rank_threshold_db),
     .help = "Keep eigenvalues within this of the largest; follows the SNR if absent"},
    {.name = "rank_count",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 1,
     .max = 4096,
     .offset = offsetof(map_config, rank_count),
     .help = "With rank: largest, how many products to keep"},
    {.name = "time_rank",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 1,
     .max = 1024,
     .offset = offsetof(map_config, time_rank),
     .help = "With rank: separable, how many time eigenvectors to keep"},
    {.name = "freq_rank",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 1,
     .max = 1024,
     .offset = offsetof(map_config, freq_rank),
     .help = "With rank: separable, how many frequency eigenvectors to keep"},
    {.name = "max_unknowns",
     .type = FADE_PARAM_INT,
     .default_value.integer = 512,
     .min = 256,
     .max = 4096,
     .offset = offsetof(map_config, max_unknowns),
     .help = "A grid that needs more, or over a quarter of them along one axis, is cut into tiles"},
    {.name = "decision_rounds",
     .type = FADE_PARAM_INT,
     .min = 0,
     .max = 16,
     .offset = offsetof(map_config, decision_rounds),
     .help = "Times to decide the data and estimate again with it as further pilots"},
};

static const char *const figure_names[MAP_N_FIGURES + 1] = {
    [MAP_FIGURE_DELAY_LOW] = "delay_window_low_s",
    [MAP_FIGURE_DELAY_HIGH] = "delay_window_high_s",
    [MAP_FIGURE_DOPPLER_LOW] = "doppler_window_low_hz",
    [MAP_FIGURE_DOPPLER_HIGH] = "doppler_window_high_hz",
    [MAP_FIGURE_RANK] = "rank",
    [MAP_FIGURE_TIME_RANK] = "time_rank",
    [MAP_FIGURE_FREQ_RANK] = "freq_rank",
    [MAP_FIGURE_TILES] = "tiles",
    [MAP_FIGURE_LATTICE] = "lattice",
    [MAP_FIGURE_DECIDED] = "decided_share",
};

static fade_status check_rank(const map_config *c, fade_error *err)
{
    if (c->rank_count != FADE_ABSENT && c->rank != MAP_LARGEST) {
        return fade_error_set(err, FADE_ERR_RANGE, "rank_count needs rank: largest, not %s",
                              ranks[c->rank]);
    }
    if ((c->time_rank != FADE_ABSENT || c->freq_rank != FADE_ABSENT) && c->rank != MAP_SEPARABLE) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "time_rank and freq_rank need rank: separable, not %s",
                              ranks[c->rank]);
    }
    if (!isnan(c->rank_threshold_db) && c->rank == MAP_FULL) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "rank: full keeps every eigenvalue; remove rank_threshold_db");
    }
    const int64_t longer = c->time_rank > c->freq_rank ? c->time_rank : c->freq_rank;
    const int64_t asked =
        c->time_rank > 0 && c->freq_rank > 0 ? c->time_rank * c->freq_rank : c->rank_count;
    if (asked > c->max_unknowns || longer > (int64_t)map_axis_limit(c)) {
        return fade_error_set(
            err, FADE_ERR_RANGE, "this rank needs max_unknowns of at least %lld, not %lld",
            (long long)(asked > 4 * longer ? asked : 4 * longer), (long long)c->max_unknowns);
    }
    return FADE_OK;
}

static void *create(const void *config, const fade_context *context, fade_error *err)
{
    const map_config *c = config;
    if (check_rank(c, err) != FADE_OK) {
        return NULL;
    }
    if (c->delay_profile == MAP_PROFILE_LEARNT && c->decision_rounds > 0) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "decision_rounds needs delay_profile: flat, not learnt");
        return NULL;
    }
    return map_estimator_create(c, context->layout, err);
}

static void destroy(void *state)
{
    map_estimator_destroy(state);
}

static void reset(void *state)
{
    map_estimator_reset(state);
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    return map_estimator_run(state, frame, out, err);
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "map",
    .help = "MAP estimate inside a delay and a Doppler window, given or found",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(map_config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .estimate = estimate,
};
