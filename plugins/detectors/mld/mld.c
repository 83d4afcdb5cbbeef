/* Exact maximum likelihood: the search of `qrm` with nothing dropped. See docs/methods/mimo.md. */
#include "tree_detector.h"

typedef struct {
    double noise_power;
} config;

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    const fade_layout *layout = context->layout;
    if (layout->n_tx <= MIMO_MAX_LAYERS && !tree_fits_whole(layout->modulation, layout->n_tx)) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "the search is too large: %u layers of %d points make %lu vectors for each "
                       "element; use the detector qrm",
                       layout->n_tx, 1 << layout->modulation,
                       1UL << layout->modulation * layout->n_tx);
        return NULL;
    }
    return tree_detector_create(layout, TREE_MAX_SURVIVORS, c->noise_power, err);
}

static const fade_param params[] = {NOISE_POWER_PARAM(config)};
static const char *const figure_names[] = {"noise_power_lin", NULL};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "mld",
    .help = "Exact maximum-likelihood soft bits: up to 4 layers, or 3 of 64QAM",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = tree_detector_destroy,
    .detect = tree_detector_detect,
};
