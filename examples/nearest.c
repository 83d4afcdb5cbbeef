/* A whole estimator: each element takes the nearest pilot of the frame's first pilot symbol.
 *
 *     cc -shared -fPIC -O2 nearest.c -o nearest.so $(pkg-config --cflags --libs fadescope)
 *     fadescope demo --set 'estimators=[./nearest.so, sparse]'
 */
#include <fadescope/pilots.h>
#include <fadescope/plugin.h>
#include <stdlib.h>

typedef struct {
    const fade_layout *layout;
    fade_pilots *pilots;
} state;

static void *create(const void *config, const fade_context *context, fade_error *err)
{
    (void)config;
    state *s = malloc(sizeof *s);
    if (!s || !(s->pilots = fade_pilots_create(context->layout, err))) {
        free(s);
        return NULL;
    }
    s->layout = context->layout;
    return s;
}

static void destroy(void *self)
{
    fade_pilots_destroy(((state *)self)->pilots);
    free(self);
}

static fade_status estimate(void *self, const fade_frame *in, fade_estimate *out, fade_error *err)
{
    (void)err;
    const state *s = self;
    const fade_layout *l = s->layout;
    fade_pilots_run(s->pilots, in);
    fade_cf *channel = out->channel; /* [tx][rx][symbol][subcarrier] */
    for (uint32_t row = 0, n_sets = 0; row < l->n_tx * l->n_rx * l->n_symbols; row++) {
        const uint32_t tx = row / l->n_symbols / l->n_rx, rx = row / l->n_symbols % l->n_rx;
        const fade_pilot_set *set = fade_pilots_sets(s->pilots, tx, &n_sets);
        for (uint32_t k = 0, i = 0; k < l->n_subcarriers; k++) {
            i += i + 1 < set->count && 2 * k > set->subcarriers[i] + set->subcarriers[i + 1];
            *channel++ = set->values[rx * set->count + i];
        }
    }
    out->noise_power_lin = fade_pilots_noise(s->pilots);
    out->has = FADE_HAS_CHANNEL;
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "nearest",
    .help = "The nearest pilot",
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .estimate = estimate,
};
