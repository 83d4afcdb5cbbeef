/* The simulated source. Samples are made in chunks of a fixed size and only copied into blocks, so
 * the size of a block cannot change them. See docs/simulator.md. */
#include "kernels.h"
#include "output.h"
#include "truth.h"
#include "world.h"

#include <fadescope/truth.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    fade_arena arena;
    sim_world world;
    sim_truth *truths; /* [emitter] */
    fade_sample_type type;
    uint64_t position, n_samples; /* n_samples is 0 when endless */
    size_t block_samples, sample_bytes;
    fade_cf *chunk; /* [rx][SIM_CHUNK] */
    char *block;
} simulator;

static size_t choose_block(const simulator *s, const sim_config *config)
{
    const double usual_s = 2e-3, usual_bytes = 1 << 18, most_bytes = 1 << 26;
    const bool given = config->block_samples != FADE_ABSENT;
    const double wanted =
        given ? (double)config->block_samples : ceil(usual_s * s->world.receiver.rate_hz);
    return (size_t)fmin(wanted, (given ? most_bytes : usual_bytes) / (double)s->sample_bytes);
}

static fade_status prepare(simulator *s, const sim_config *config, const fade_context *context,
                           fade_error *err)
{
    const fade_status status = sim_world_init(&s->world, config, context, &s->arena, err);
    if (status != FADE_OK) {
        return status;
    }
    const sim_world *w = &s->world;
    if (!isnan(config->duration_s)) {
        s->n_samples = (uint64_t)fmax(1, rint(config->duration_s * w->receiver.rate_hz));
    }
    s->type = (fade_sample_type)(FADE_CF32 + config->sample_type);
    s->sample_bytes = w->receiver.n_channels * fade_sample_size(s->type);
    s->block_samples = choose_block(s, config);
    s->block = fade_arena_alloc(&s->arena, s->block_samples, s->sample_bytes);
    s->chunk = fade_arena_alloc(&s->arena, w->receiver.n_channels, SIM_CHUNK * sizeof *s->chunk);
    s->truths = fade_arena_alloc(&s->arena, w->n_emitters, sizeof *s->truths);
    for (uint32_t i = 0; i < w->n_emitters && s->truths; i++) {
        sim_truth_init(&s->truths[i], &w->emitters[i].channel, &w->format.radio, config->cfo_hz,
                       w->format.n_bins, &s->arena);
    }
    return s->arena.failed ? FADE_ERR_NOMEM : FADE_OK;
}

static void destroy(void *state)
{
    simulator *s = state;
    if (s) {
        sim_world_free(&s->world);
        fade_arena_free(&s->arena);
        free(s);
    }
}

static void *create(const void *config, const fade_context *context, fade_error *err)
{
    /* The error, unless a step gives its own. */
    fade_error cause = {FADE_ERR_NOMEM, "no memory for the simulator"};
    simulator *s = calloc(1, sizeof *s);
    if (!s || prepare(s, config, context, &cause) != FADE_OK) {
        fade_error_set(err, cause.code, "%s", cause.message);
        destroy(s);
        return NULL;
    }
    return s;
}

static void describe(const void *state, fade_stream *stream)
{
    const simulator *s = state;
    stream->live = false;
    stream->n_channels = s->world.receiver.n_channels;
    stream->n_samples = s->n_samples;
    stream->positions_m = s->world.positions_m;
    stream->phase_offsets_deg = NULL;
    stream->heading_deg = NAN;
}

static fade_status fill_block(simulator *s, size_t n, fade_error *err)
{
    for (size_t done = 0; done < n;) {
        const size_t used = s->position % SIM_CHUNK;
        fade_error cause = {0};
        if (used == 0 && sim_world_chunk(&s->world, (int64_t)(s->position / SIM_CHUNK), s->chunk,
                                         &cause) != FADE_OK) {
            return fade_error_set(err, cause.code, "%s", cause.message);
        }
        const size_t count = SIM_CHUNK - used < n - done ? SIM_CHUNK - used : n - done;
        sim_store(s->type, s->chunk + used, s->world.receiver.n_channels, count,
                  s->block + done * s->sample_bytes);
        done += count;
        s->position += count;
    }
    return FADE_OK;
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    simulator *s = state;
    const uint64_t left = s->n_samples ? s->n_samples - s->position : UINT64_MAX;
    if (left == 0) {
        return FADE_END;
    }
    block->type = s->type;
    block->n_channels = s->world.receiver.n_channels;
    block->n_samples = left < s->block_samples ? (size_t)left : s->block_samples;
    block->data = s->block;
    block->sample_index = s->position;
    block->rate_hz = s->world.receiver.rate_hz;
    block->carrier_hz = s->world.config->carrier_hz;
    return fill_block(s, block->n_samples, err);
}

static double true_noise(const void *state)
{
    return ((const simulator *)state)->world.noise_power_lin;
}

/* These name no stream, so with several transmitters they would be shown beside the wrong one. */
static uint32_t true_paths(const void *state, double time_s, fade_path *paths)
{
    const simulator *s = state;
    return s->world.config->other_transmitters.count ? 0
                                                     : sim_truth_paths(s->truths, time_s, paths);
}

static uint32_t count_interferers(const void *state)
{
    return (uint32_t)((const simulator *)state)->world.config->interferers.count;
}

static void true_channel(void *state, uint32_t emitter, const fade_layout *layout, double time_s,
                         fade_cf *channel)
{
    simulator *s = state;
    if (emitter <= count_interferers(s)) {
        sim_truth_channel(&s->truths[emitter], emitter ? 1 : layout->n_tx, layout, time_s, channel);
    }
}

static const void *extension(const char *id)
{
    static const fade_truth truth = {.struct_size = sizeof truth,
                                     .noise_power_lin = true_noise,
                                     .paths = true_paths,
                                     .n_interferers = count_interferers,
                                     .channel = true_channel};
    return strcmp(id, FADE_TRUTH_ID) == 0 ? &truth : NULL;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "sim",
    .help = "The configured waveform through a simulated channel, whose truth is known",
    .params = sim_params,
    .n_params = FADE_COUNT(sim_params),
    .param_size = sizeof *sim_params,
    .config_size = sizeof(sim_config),
    .create = create,
    .destroy = destroy,
    .describe = describe,
    .read = read_block,
    .extension = extension,
};
