#include "mimo_noise.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <stdio.h>

/* Rounding in a single-precision Gram matrix is about a tenth of this. */
static const double LEAST_NOISE_OVER_SIGNAL = 1e-6;
/* A measured power must be this many standard errors from the expected one to count. */
static const double SIGNIFICANCE = 2;

size_t noise_sample_place(size_t i, size_t n, size_t count)
{
    const uint64_t first = (uint64_t)i * count / n, end = (uint64_t)(i + 1) * count / n;
    const uint32_t golden_fraction = (uint32_t)i * UINT32_C(0x9e3779b9);
    return (size_t)(first + ((end - first) * golden_fraction >> 32));
}

fade_status mimo_noise_init(mimo_noise *meter, const fade_layout *layout, double given_lin,
                            fade_error *err)
{
    if (layout->n_tx > MIMO_MAX_LAYERS) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the signal has %u layers, and this detector takes at most %d",
                              layout->n_tx, MIMO_MAX_LAYERS);
    }
    const uint32_t size = layout->n_symbols * layout->n_subcarriers;
    size_t count = 0;
    for (uint32_t i = 0; i < size; i++) {
        count += layout->elements[i] == FADE_ELEMENT_PILOT;
    }
    if (count == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "the signal has no pilots");
    }
    /* Each element gives a value on every antenna. */
    const size_t enough = NOISE_SAMPLES / (layout->n_rx < 4 ? layout->n_rx : 4);
    const size_t n = count < enough ? count : enough;
    *meter = (mimo_noise){.layout = layout, .given_lin = given_lin};
    for (uint32_t i = 0, seen = 0; i < size && meter->n_places < n; i++) {
        if (layout->elements[i] == FADE_ELEMENT_PILOT &&
            seen++ == noise_sample_place(meter->n_places, n, count)) {
            meter->places[meter->n_places++] = i;
        }
    }
    return FADE_OK;
}

/* Means over the sampled elements and the receive antennas, summed over transmit antennas. */
typedef struct {
    double signal, pilot, residual;
} pilot_powers;

static void gather(const mimo_noise *meter, const fade_cf *grid, fade_cf *values)
{
    for (size_t i = 0; i < meter->n_places; i++) {
        values[i] = grid[meter->places[i]];
    }
}

FADE_INLINE void subtract_loop(fade_cf *restrict residual, const fade_cf *restrict channel,
                               const fade_cf *restrict sent, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        residual[i] -= channel[i] * sent[i];
    }
}
FADE_KERNEL(subtract, subtract_loop,
            (fade_cf * residual, const fade_cf *channel, const fade_cf *sent, size_t n),
            (residual, channel, sent, n))

static pilot_powers measure(const mimo_noise *meter, const fade_frame *frame,
                            const fade_cf *channel)
{
    const size_t n_tx = meter->layout->n_tx, n_rx = meter->layout->n_rx, n = meter->n_places;
    const size_t size = (size_t)meter->layout->n_symbols * meter->layout->n_subcarriers;
    fade_cf sent[MIMO_MAX_LAYERS][NOISE_SAMPLES], link[NOISE_SAMPLES], residual[NOISE_SAMPLES];
    pilot_powers mean = {0};
    for (size_t tx = 0; tx < n_tx; tx++) {
        gather(meter, frame->pilots + tx * size, sent[tx]);
        mean.pilot += fade_energy(sent[tx], n) / (double)n;
    }
    for (size_t rx = 0; rx < n_rx; rx++) {
        gather(meter, frame->received + rx * size, residual);
        for (size_t tx = 0; tx < n_tx; tx++) {
            gather(meter, channel + (tx * n_rx + rx) * size, link);
            subtract(residual, link, sent[tx], n);
            mean.signal += fade_energy(link, n) / (double)(n * n_rx);
        }
        mean.residual += fade_energy(residual, n) / (double)(n * n_rx);
    }
    return mean;
}

/* The part of a relative gap that is statistically significant, given n complex values. */
static double significant_part(double gap, double n)
{
    return gap > 0 ? sqrt(fmax(gap * gap - SIGNIFICANCE * SIGNIFICANCE / n, 0)) : 0;
}

/* Noise that is missing from the pilots' residual went into the estimate. For a projection or a
 * matched Wiener filter, that share is exactly its error. Residual above the noise is bias or
 * interference, which the data suffers too. */
static double with_channel_error(const mimo_noise *meter, double noise_lin, pilot_powers pilots)
{
    if (!(noise_lin > 0 && isfinite(noise_lin) && pilots.pilot > 0)) {
        return pilots.residual;
    }
    const double n = (double)(meter->layout->n_rx * meter->n_places);
    const double gap = pilots.residual / noise_lin - 1;
    return noise_lin * (1 + significant_part(gap, n) +
                        significant_part(-gap, n) * meter->layout->n_tx / pilots.pilot);
}

fade_status mimo_noise_measure(const mimo_noise *meter, const fade_frame *frame,
                               const fade_estimate *channel, frame_powers *powers, fade_error *err)
{
    if (!channel || !channel->channel || !(channel->has & FADE_HAS_CHANNEL)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "the estimator gave no channel");
    }
    const pilot_powers pilots = measure(meter, frame, channel->channel);
    const double noise_lin = isnan(meter->given_lin)
                                 ? with_channel_error(meter, channel->noise_power_lin, pilots)
                                 : meter->given_lin;
    const double least = LEAST_NOISE_OVER_SIGNAL * pilots.signal;
    *powers = (frame_powers){pilots.signal, fmax(noise_lin, least), noise_lin < least};
    return FADE_OK;
}

double noise_raise(frame_powers *powers, double ratio, double n)
{
    const double factor = n > 0 && isfinite(ratio) ? 1 + significant_part(ratio - 1, n) : 1;
    powers->noise_lin *= factor;
    powers->floored = powers->floored && factor == 1;
    return factor;
}

void noise_report(const frame_powers *powers, fade_detection *out)
{
    if (powers->signal_lin == 0) {
        snprintf(out->note, sizeof out->note, "the channel estimate is zero");
        return;
    }
    out->figures[0] = powers->noise_lin;
    out->sinr_before_db = 10 * log10(powers->signal_lin / powers->noise_lin);
    if (powers->floored) {
        snprintf(out->note, sizeof out->note,
                 "the noise is over 60 dB below the signal and is taken as 60 dB below");
    }
}
