#include "baseband.h"

#include <fadescope/vector.h>
#include <fadescope/wifi.h>
#include <math.h>

/* The filter is a Kaiser-windowed sinc that reaches this many of our samples to each side. It is
 * flat within 0.05 dB to 9.3 MHz, which is HT's edge and the largest offset, and 50 dB down from
 * 10.7 MHz, which would fold onto that. */
enum { REACH = 24 };
#define KAISER_BETA 5.0
/* Steps of the fractional delay in one of our samples. Rounding to them is noise at -50 dB. */
#define PHASES 256.0
/* A rate this near ours is a clock's error, which the equaliser follows. */
#define SAME_RATE 10e-6
#define LOWEST_RATIO 0.9999
#define HIGHEST_RATE_HZ 500e6

static double bessel_i0(double x)
{
    double sum = 1, term = 1;
    for (uint32_t k = 1; term > 1e-9 * sum; k++) {
        term *= x * x / (4.0 * k * k);
        sum += term;
    }
    return sum;
}

static void design_filter(wifi_baseband *b)
{
    const double middle = (double)b->n_taps / 2 - 1, scale = b->ratio * bessel_i0(KAISER_BETA);
    for (size_t phase = 0; phase <= b->n_phases; phase++) {
        for (size_t i = 0; i < b->n_taps; i++) {
            const double t = ((double)i - middle - (double)phase / (double)b->n_phases) / b->ratio;
            const double inside = 1 - t * t / (REACH * REACH);
            const float tap =
                inside > 0 ? (float)(fade_sinc(t) * bessel_i0(KAISER_BETA * sqrt(inside)) / scale)
                           : 0;
            b->taps[phase * b->n_taps + i] = CMPLXF(tap, tap);
        }
    }
}

static size_t wide_count(const wifi_baseband *b, size_t count)
{
    return (size_t)((double)count * b->ratio) + b->n_taps + 2;
}

fade_status wifi_baseband_init(wifi_baseband *b, samples *input, fade_arena *arena, fade_error *err)
{
    *b = (wifi_baseband){
        .input = input, .n_rx = input->n_rx, .ratio = input->rate_hz / FADE_WIFI_RATE_HZ};
    if (b->ratio < LOWEST_RATIO || input->rate_hz > HIGHEST_RATE_HZ) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "Wi-Fi needs 20 to 500 MS/s, and the input has %.6g MS/s",
                              input->rate_hz / 1e6);
    }
    if (fabs(b->ratio - 1) <= SAME_RATE) {
        b->ratio = 1;
        return FADE_OK;
    }
    b->n_taps = 8 * (size_t)ceil(REACH * b->ratio / 4); /* whole vectors */
    b->n_phases = (size_t)ceil(PHASES / b->ratio);
    b->taps = fade_arena_alloc(arena, (b->n_phases + 1) * b->n_taps, sizeof *b->taps);
    b->wide = fade_arena_alloc(arena, wide_count(b, WIFI_MAX_READ) * b->n_rx, sizeof *b->wide);
    if (b->taps) {
        design_filter(b);
    }
    return FADE_OK;
}

/* The first input sample that a position needs. */
static int64_t input_start(const wifi_baseband *b, int64_t position)
{
    return (int64_t)floor((double)position * b->ratio) - (int64_t)b->n_taps / 2 + (b->n_taps > 0);
}

FADE_INLINE fade_cf weighted_sum(const fade_cf *x, const fade_cf *taps, size_t n_taps)
{
    fade_vec early = {0}, late = {0};
    for (size_t i = 0; i < n_taps; i += FADE_LANES) {
        early += fade_vec_load(x + i) * fade_vec_load(taps + i);
        late += fade_vec_load(x + i + FADE_CF_LANES) * fade_vec_load(taps + i + FADE_CF_LANES);
    }
    return fade_vec_complex_sum(early + late);
}

FADE_INLINE void filter_loop(const wifi_baseband *b, int64_t first, size_t count, size_t stride,
                             fade_cf *restrict out)
{
    const double origin = floor((double)first * b->ratio), n_phases = (double)b->n_phases;
    for (size_t i = 0; i < count; i++) {
        /* Rounding may leave the first a hair below 0, which counts as 0. */
        const double at = (double)(first + (int64_t)i) * b->ratio - origin;
        const int64_t whole = (int64_t)at, phase = (int64_t)((at - (double)whole) * n_phases + 0.5);
        for (size_t rx = 0; rx < b->n_rx; rx++) {
            out[rx * count + i] = weighted_sum(b->wide + rx * stride + whole,
                                               b->taps + (size_t)phase * b->n_taps, b->n_taps);
        }
    }
}
FADE_KERNEL(filter, filter_loop,
            (const wifi_baseband *b, int64_t first, size_t count, size_t stride, fade_cf *out),
            (b, first, count, stride, out))

void wifi_baseband_read(wifi_baseband *b, int64_t first, size_t count, fade_cf *out)
{
    if (b->n_taps == 0) {
        samples_read(b->input, first, count, NULL, out, count);
        return;
    }
    const size_t stride = wide_count(b, count);
    samples_read(b->input, input_start(b, first), stride, NULL, b->wide, stride);
    filter(b, first, count, stride, out);
}

int64_t wifi_baseband_end(const wifi_baseband *b, bool last)
{
    return (int64_t)floor((double)(b->input->end - (last ? 0 : (int64_t)b->n_taps)) / b->ratio);
}

void wifi_baseband_drop_before(wifi_baseband *b, int64_t position)
{
    samples_drop_before(b->input, input_start(b, position));
}
