/* A source, an estimator and a detector, built against the headers of ABI 1 as it was released.
 * Neither they nor this file may change. Between them they use every struct that crosses the ABI,
 * and pass on what they read, so that a field that has moved shows as a wrong figure. */
#include <fadescope/plugin.h>

#include <stdlib.h>

enum { CHANNELS = 2, BLOCK = 80, BLOCKS = 10 };

typedef struct {
    double delay_s;
    int64_t count;
} config;

typedef struct {
    const config *config;
    const fade_context *context;
    uint64_t n_calls;
    fade_cf samples[BLOCK * CHANNELS];
} state;

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    state *s = calloc(1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    s->config = settings;
    s->context = context;
    return s;
}

static void describe(const void *self, fade_stream *stream)
{
    static const fade_point positions_m[CHANNELS] = {{0, 0}, {0.125, 0}};
    (void)self;
    stream->n_channels = CHANNELS;
    stream->n_samples = (uint64_t)BLOCK * BLOCKS;
    stream->positions_m = positions_m;
}

/* A constant, which an FFT of 64 puts on one subcarrier at 8 times the size. */
static fade_status read_block(void *self, fade_block *block, fade_error *err)
{
    (void)err;
    state *s = self;
    for (size_t i = 0; i < FADE_COUNT(s->samples); i++) {
        s->samples[i] = 0.5F;
    }
    *block = (fade_block){.struct_size = sizeof *block,
                          .type = FADE_CF32,
                          .n_channels = CHANNELS,
                          .n_samples = BLOCK,
                          .data = s->samples,
                          .sample_index = s->n_calls * BLOCK,
                          .rate_hz = 64e3,
                          .carrier_hz = 1e9};
    return s->n_calls++ < BLOCKS ? FADE_OK : FADE_END;
}

static fade_status estimate(void *self, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    const state *s = self;
    const fade_layout *l = s->context->layout;
    for (size_t i = 0; i < (size_t)l->n_tx * l->n_rx * l->n_symbols * l->n_subcarriers; i++) {
        out->channel[i] = 3;
    }
    for (out->n_paths = 0; out->n_paths < s->config->count; out->n_paths++) {
        out->paths[out->n_paths].delay_s = out->n_paths * s->config->delay_s;
        out->paths[out->n_paths].power_lin = 1;
        out->paths[out->n_paths].doa_deg = 30;
    }
    out->has = FADE_HAS_CHANNEL | FADE_HAS_PATHS;
    out->noise_power_lin = 0.01;
    out->figures[0] = cabsf(frame->received[l->n_subcarriers / 2]);
    out->figures[1] = l->positions_m[1].x * l->carrier_hz;
    out->figures[2] = l->frame_period_s * (double)l->n_data;
    out->figures[3] = frame->time_s / l->frame_period_s - (double)frame->index;
    return FADE_OK;
}

static fade_status detect(void *self, const fade_frame *frame, const fade_estimate *channel,
                          fade_detection *out, fade_error *err)
{
    (void)frame, (void)err;
    const fade_layout *l = ((const state *)self)->context->layout;
    for (size_t i = 0; out->llr && i < l->n_data * l->n_tx * l->modulation; i++) {
        out->llr[i] = crealf(channel->channel[0]);
    }
    out->sinr_after_db = 7;
    return FADE_OK;
}

static const fade_param params[] = {
    {.name = "delay_s",
     .type = FADE_PARAM_REAL,
     .unit = "s",
     .offset = offsetof(config, delay_s),
     .max = 1,
     .help = "Between paths"},
    {.name = "count",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, count),
     .max = 8,
     .default_value.integer = 2,
     .help = "Paths"},
};
static const char *const figure_names[] = {"middle", "place", "data", "slip", NULL};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = KIND,
    .name = NAME,
    .help = "Built against ABI 1",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL | PARTS,
    .create = create,
    .destroy = free,
    .estimate = estimate,
    .detect = detect,
    .describe = describe,
    .read = read_block,
};
