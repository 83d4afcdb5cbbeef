/* Maximum ratio combining: the best combiner in white noise, and the baseline that takes any
 * interference for that. See docs/methods/whiten.md. */
#include "one_layer.h"

#include <fadescope/plugin.h>

#include <stdlib.h>

static void *create(const void *config, const fade_context *context, fade_error *err)
{
    (void)config;
    one_layer *c = malloc(sizeof *c);
    if (!c) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for mrc");
        return NULL;
    }
    if (one_layer_init(c, context->layout, err) != FADE_OK) {
        free(c);
        return NULL;
    }
    return c;
}

static void destroy(void *state)
{
    one_layer *c = state;
    if (c) {
        soft_output_destroy(c->output);
        free(c);
    }
}

static fade_status detect(void *state, const fade_frame *frame, const fade_estimate *estimate,
                          fade_detection *out, fade_error *err)
{
    (void)err;
    one_layer *c = state;
    one_layer_powers powers;
    if (!one_layer_begin(c, frame, estimate, &powers, out)) {
        return FADE_OK;
    }
    /* By rows, so that the sums stay in the cache. */
    const size_t width = c->layout->n_subcarriers;
    for (size_t at = 0; at < c->size; at += width) {
        one_layer_combine(estimate->channel + at, frame->received + at, c->layout->n_rx, c->size,
                          width, (float)powers.disturbance_lin, c->symbols + at, c->variances + at);
    }
    one_layer_finish(c, &powers, out);
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "mrc",
    .help = "Maximum ratio combining of one layer; takes interference for white noise",
    .param_size = sizeof(fade_param),
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .detect = detect,
};
