#include "one_layer.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Rounding errors, relative to the signal. */
#define MIN_DISTURBANCE 1e-12

fade_status one_layer_check(const fade_layout *layout, fade_error *err)
{
    if (layout->n_tx > 1) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it detects one layer, and this signal has %u; use mmse, mld or qrm",
                              layout->n_tx);
    }
    return FADE_OK;
}

fade_status one_layer_init(one_layer *c, const fade_layout *layout, fade_error *err)
{
    fade_error own = {0};
    err = err ? err : &own;
    *c = (one_layer){.layout = layout, .size = (size_t)layout->n_symbols * layout->n_subcarriers};
    c->output = one_layer_check(layout, err) == FADE_OK ? soft_output_create(layout, err) : NULL;
    if (!c->output) {
        return err->code;
    }
    c->symbols = fade_arena_alloc(&c->output->arena, c->size, sizeof *c->symbols);
    c->variances = fade_arena_alloc(&c->output->arena, c->size, sizeof *c->variances);
    if (c->output->arena.failed) {
        soft_output_destroy(c->output);
        c->output = NULL;
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu elements", c->size);
    }
    return FADE_OK;
}

FADE_INLINE void combine_loop(const fade_cf *channel, const fade_cf *received, size_t n_rx,
                              size_t stride, size_t n, float noise_power_lin,
                              fade_cf *restrict sums, float *restrict gains)
{
    memset(sums, 0, n * sizeof *sums);
    memset(gains, 0, n * sizeof *gains);
    for (size_t rx = 0; rx < n_rx; rx++, channel += stride, received += stride) {
        for (size_t i = 0; i < n; i++) {
            sums[i] += conjf(channel[i]) * received[i];
            gains[i] += fade_power(channel[i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        const float scale = 1 / (gains[i] + FLT_MIN);
        sums[i] *= scale;
        gains[i] = noise_power_lin * scale;
    }
}
FADE_KERNEL(combine, combine_loop,
            (const fade_cf *channel, const fade_cf *received, size_t n_rx, size_t stride, size_t n,
             float noise_power_lin, fade_cf *sums, float *gains),
            (channel, received, n_rx, stride, n, noise_power_lin, sums, gains))

void one_layer_combine(const fade_cf *channel, const fade_cf *received, size_t n_rx, size_t stride,
                       size_t n, float noise_power_lin, fade_cf *symbols, float *variances)
{
    combine(channel, received, n_rx, stride, n, noise_power_lin, symbols, variances);
}

static double residual_power(const one_layer *c, const fade_frame *frame, const fade_cf *channel)
{
    double total = 0, count = 0;
    for (size_t i = 0; i < c->size; i++) {
        if (c->layout->elements[i] != FADE_ELEMENT_PILOT) {
            continue;
        }
        for (size_t at = i; at < c->size * c->layout->n_rx; at += c->size, count++) {
            total += fade_power(frame->received[at] - channel[at] * frame->pilots[i]);
        }
    }
    return count > 0 ? total / count : 0;
}

bool one_layer_begin(one_layer *c, const fade_frame *frame, const fade_estimate *estimate,
                     one_layer_powers *powers, fade_detection *out)
{
    const size_t n = c->size * c->layout->n_rx;
    const bool given = estimate && estimate->has & FADE_HAS_CHANNEL;
    powers->signal_lin = given ? fade_energy(estimate->channel, n) / (double)n : 0;
    if (!given || !isnormal(powers->signal_lin)) {
        soft_nothing(c->layout, out);
        snprintf(out->note, sizeof out->note, "the estimator found no channel in this frame");
        return false;
    }
    powers->residual_lin = residual_power(c, frame, estimate->channel);
    powers->disturbance_lin = fmax(fmax(estimate->noise_power_lin, powers->residual_lin),
                                   MIN_DISTURBANCE * powers->signal_lin);
    return true;
}

void one_layer_finish(one_layer *c, const one_layer_powers *powers, fade_detection *out)
{
    soft_output *o = c->output;
    soft_output_collect(o, c->symbols, c->variances);
    soft_detection(o->modulation, o->symbols, o->variances, o->map.count, out);
    out->sinr_before_db = sinr_db(powers->signal_lin, powers->disturbance_lin);
}
