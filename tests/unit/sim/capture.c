#include "capture.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

rig *sim_open(const char *keys, const char *rest, fade_error *err)
{
    char yaml[2048];
    snprintf(yaml, sizeof yaml, "{capture: {source: {plugin: sim, %s}}, %s}", keys, rest);
    return rig_source(yaml, err);
}

static float stored_value(const fade_block *block, size_t i)
{
    switch (block->type) {
    case FADE_CI16:
        return ((const int16_t *)block->data)[i] / 32768.0F;
    case FADE_CI8:
        return ((const int8_t *)block->data)[i] / 128.0F;
    case FADE_CU8:
        return ((const uint8_t *)block->data)[i] / 127.5F - 1;
    default:
        return ((const float *)block->data)[i];
    }
}

capture capture_run(const char *keys, const char *rest, size_t n_samples)
{
    capture c = {.rig = sim_open(keys, rest, NULL), .n_samples = n_samples};
    const fade_plugin *plugin = rig_plugin(c.rig);
    fade_stream stream = {.struct_size = sizeof stream};
    c.state = rig_state(c.rig);
    c.truth = plugin->extension(FADE_TRUTH_ID);
    plugin->describe(c.state, &stream);
    c.n_channels = stream.n_channels;
    c.samples = fade_arena_alloc(&c.arena, c.n_channels * n_samples, sizeof *c.samples);
    for (size_t done = 0; done < n_samples;) {
        fade_block block = {.struct_size = sizeof block};
        if (plugin->read(c.state, &block, NULL) != FADE_OK || block.sample_index != done) {
            ck_abort_msg("no block at sample %zu", done);
        }
        c.rate_hz = block.rate_hz;
        for (size_t i = 0; i < block.n_samples && done < n_samples; i++, done++) {
            for (size_t channel = 0; channel < c.n_channels; channel++) {
                const size_t at = 2 * (i * c.n_channels + channel);
                c.samples[channel * n_samples + done] =
                    CMPLXF(stored_value(&block, at), stored_value(&block, at + 1));
            }
        }
    }
    return c;
}

void capture_free(capture *c)
{
    rig_destroy(c->rig);
    fade_arena_free(&c->arena);
}

const fade_cf *capture_channel(const capture *c, uint32_t channel)
{
    return c->samples + channel * c->n_samples;
}

scene *capture_scene(const capture *c, const char *rest)
{
    char yaml[1024];
    snprintf(yaml, sizeof yaml, "{%s}", rest);
    return scene_create(yaml, c->n_channels, c->rate_hz, 1.8e9, 1);
}

double complex turn(double turns)
{
    return cexp(2 * FADE_PI * I * turns);
}

fade_cf *capture_grid(capture *c, const fade_layout *layout, double fft_size, double time_s)
{
    const size_t plane = (size_t)layout->n_symbols * layout->n_subcarriers, n = (size_t)fft_size;
    fade_cf *grid = fade_arena_alloc(&c->arena, c->n_channels * plane, sizeof *grid);
    fade_cf *tone = fade_arena_alloc(&c->arena, n, sizeof *tone);
    for (size_t k = 0; k < layout->n_subcarriers; k++) {
        fade_ramp(tone, n, 0, layout->freqs_hz[k] / c->rate_hz);
        for (size_t i = 0; i < layout->n_symbols; i++) {
            /* A symbol's time is the middle of its body, to within half a sample. */
            const double first = (time_s + layout->times_s[i]) * c->rate_hz - fft_size / 2 + 0.25;
            for (uint32_t rx = 0; rx < c->n_channels; rx++) {
                grid[rx * plane + i * layout->n_subcarriers + k] =
                    fade_dot(capture_channel(c, rx) + lround(first), tone, n) / sqrt(fft_size);
            }
        }
    }
    return grid;
}

fade_cf *capture_truth(capture *c, uint32_t emitter, const fade_layout *layout, double time_s)
{
    const size_t plane = (size_t)layout->n_symbols * layout->n_subcarriers;
    fade_cf *out = fade_arena_alloc(&c->arena, plane * layout->n_tx * layout->n_rx, sizeof *out);
    c->truth->channel(c->state, emitter, layout, time_s, out);
    return out;
}

double error_db(const fade_cf *got, const fade_cf *want, size_t n)
{
    double error = 0;
    for (size_t i = 0; i < n; i++) {
        error += fade_power(got[i] - want[i]);
    }
    return 10 * log10(error / fade_energy(want, n) + 1e-30);
}
