/* A whole estimator: the mean of the nearest pilots in a frame's first pilot symbol.
 *
 *     cc -shared -fPIC -O2 mean.c -o mean.so $(pkg-config --cflags --libs fadescope)
 *     fadescope plugins --verify ./mean.so
 *     fadescope demo --set 'estimators=[sparse, ./mean.so]'
 */
#include <fadescope/pilots.h>
#include <fadescope/plugin.h>

#include <stdlib.h>

typedef struct {
    int64_t reach;
} config;

typedef struct {
    const config *config;
    const fade_layout *layout;
    fade_pilots *pilots;
} state;

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    fade_pilots *pilots = fade_pilots_create(context->layout, err);
    state *s = pilots ? malloc(sizeof *s) : NULL;
    if (!s) {
        fade_pilots_destroy(pilots);
        return NULL;
    }
    *s = (state){settings, context->layout, pilots};
    return s;
}

static void destroy(void *s)
{
    fade_pilots_destroy(((state *)s)->pilots);
    free(s);
}

static fade_status estimate(void *self, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    const state *s = self;
    const size_t width = s->layout->n_subcarriers, n_rx = s->layout->n_rx;
    const size_t plane = s->layout->n_symbols * width, reach = (size_t)s->config->reach;
    fade_pilots_run(s->pilots, frame);
    for (size_t link = 0; link < s->layout->n_tx * n_rx; link++) {
        uint32_t n_sets = 0;
        const fade_pilot_set *set = fade_pilots_sets(s->pilots, (uint32_t)(link / n_rx), &n_sets);
        const fade_cf *values = set->values + link % n_rx * set->count;
        fade_cf *channel = out->channel + link * plane;
        for (size_t k = 0, near = 0; k < width; k++) {
            near += near + 1 < set->count &&
                    2 * k > set->subcarriers[near] + set->subcarriers[near + 1];
            const size_t first = near > reach ? near - reach : 0;
            size_t i = first;
            for (channel[k] = 0; i <= near + reach && i < set->count; i++) {
                channel[k] += values[i];
            }
            channel[k] /= (float)(i - first);
        }
        for (size_t i = width; i < plane; i++) {
            channel[i] = channel[i - width];
        }
    }
    out->noise_power_lin = fade_pilots_noise(s->pilots);
    out->has = FADE_HAS_CHANNEL;
    return FADE_OK;
}

static const fade_param params[] = {
    {.name = "reach",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, reach),
     .max = 100,
     .default_value.integer = 1,
     .help = "Pilots on each side in the mean"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "mean",
    .help = "The mean of the nearest pilots",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .estimate = estimate,
};
