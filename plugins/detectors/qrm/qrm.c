/* QR decomposition and the M-algorithm. See docs/methods/mimo.md. */
#include "tree_detector.h"

typedef struct {
    int64_t survivors;
    double noise_power;
} config;

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    /* Asking for all survivors by a larger number is fine where there are no more to keep. */
    const fade_layout *layout = context->layout;
    if (layout->n_tx <= MIMO_MAX_LAYERS && c->survivors > TREE_MAX_SURVIVORS &&
        !tree_fits_whole(layout->modulation, layout->n_tx)) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "survivors is %lld; with %u layers of %d points it can be at most %d",
                       (long long)c->survivors, layout->n_tx, 1 << layout->modulation,
                       TREE_MAX_SURVIVORS);
        return NULL;
    }
    return tree_detector_create(layout, (size_t)c->survivors, c->noise_power, err);
}

static const fade_param params[] = {
    {.name = "survivors",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, survivors),
     .default_value.integer = 16,
     .min = 1,
     .max = 1 << 24,
     .help = "Partial symbol vectors kept after each layer; more come closer to mld, and take "
             "longer"},
    NOISE_POWER_PARAM(config),
};
static const char *const figure_names[] = {"noise_power_lin", "dropped_share", NULL};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "qrm",
    .help = "Near-maximum-likelihood tree search (QRM) for up to 4 layers",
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
