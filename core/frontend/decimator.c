#include "decimator.h"

#include "samples.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Flat to 0.4 of the new rate, and over 70 dB down wherever an alias could reach that band. */
enum { LOBES = 14 };

struct decimator {
    size_t factor, n_taps, capacity, held;
    fade_sample_type type;
    float *taps;
    fade_cf *planes, *work; /* [channel][capacity], and interleaved */
    int16_t *packed;
    fade_block last;
    uint64_t first_index; /* of planes[0] */
    uint32_t flags;       /* waiting for a block to carry them */
};

FADE_INLINE void fir_loop(const fade_cf *in, const float *taps, size_t n_taps, fade_cf *out)
{
    const float *x = (const float *)in;
    float re = 0, im = 0;
#pragma omp simd reduction(+ : re, im)
    for (size_t i = 0; i < n_taps; i++) {
        re += x[2 * i] * taps[i];
        im += x[2 * i + 1] * taps[i];
    }
    *out = CMPLXF(re, im);
}
FADE_KERNEL(fir, fir_loop, (const fade_cf *in, const float *taps, size_t n_taps, fade_cf *out),
            (in, taps, n_taps, out))

/* Comparisons vectorise where fminf does not, and they turn NaN into the lower rail. */
FADE_INLINE int32_t quantise(float value, float rail)
{
    const float above = value > -rail ? value : -rail;
    return (int32_t)rintf(above < rail - 1 ? above : rail - 1);
}

FADE_INLINE void to_int16_loop(const float *in, size_t count, float gain, int16_t *out)
{
    for (size_t i = 0; i < count; i++) {
        out[i] = (int16_t)quantise(in[i] * gain, 32768);
    }
}
FADE_KERNEL(to_int16, to_int16_loop, (const float *in, size_t count, float gain, int16_t *out),
            (in, count, gain, out))

FADE_INLINE void to_int8_loop(const float *in, size_t count, float gain, int8_t *out)
{
    for (size_t i = 0; i < count; i++) {
        out[i] = (int8_t)quantise(in[i] * gain, 128);
    }
}
FADE_KERNEL(to_int8, to_int8_loop, (const float *in, size_t count, float gain, int8_t *out),
            (in, count, gain, out))

decimator *decimator_create(uint32_t factor, fade_sample_type type)
{
    decimator *t = calloc(1, sizeof *t);
    const size_t half = factor > 1 ? LOBES * (size_t)factor : 0;
    float *taps = malloc((2 * half + 1) * sizeof *taps);
    if (!t || !taps) {
        free(t);
        free(taps);
        return NULL;
    }
    *t = (decimator){.factor = factor, .n_taps = 2 * half + 1, .type = type, .taps = taps};
    for (size_t i = 0; i < t->n_taps; i++) {
        const double x = ((double)i - (double)half) / factor, angle = FADE_PI * x / LOBES;
        taps[i] =
            (float)(fade_sinc(x) * (0.42 + 0.5 * cos(angle) + 0.08 * cos(2 * angle)) / factor);
    }
    return t;
}

void decimator_destroy(decimator *t)
{
    if (t) {
        free(t->taps);
        free(t->planes);
        free(t->work);
        free(t->packed);
        free(t);
    }
}

static bool make_room(decimator *t, const fade_block *in)
{
    const size_t capacity = in->n_samples + t->n_taps + t->factor;
    if (capacity <= t->capacity && in->n_channels == t->last.n_channels) {
        return true;
    }
    fade_cf *planes = calloc(capacity * in->n_channels, sizeof *planes);
    fade_cf *work = calloc(capacity * in->n_channels, sizeof *work);
    for (size_t c = 0; planes && c < in->n_channels && t->held; c++) {
        memcpy(planes + c * capacity, t->planes + c * t->capacity, t->held * sizeof *planes);
    }
    free(t->planes);
    free(t->work);
    free(t->packed);
    t->packed = calloc(2 * capacity * in->n_channels, sizeof *t->packed);
    t->planes = planes;
    t->work = work;
    t->capacity = planes && work && t->packed ? capacity : 0;
    return t->capacity > 0;
}

/* Output n is centred on input n * factor, so indices keep counting time across gaps. */
static void decimate(decimator *t, const fade_block *in, fade_block *out)
{
    const size_t n_channels = in->n_channels, half = t->n_taps / 2;
    for (size_t i = 0; i < in->n_samples; i++) {
        for (size_t c = 0; c < n_channels; c++) {
            t->planes[c * t->capacity + t->held + i] = t->work[i * n_channels + c];
        }
    }
    t->held += in->n_samples;
    out->sample_index = (t->first_index + half + t->factor - 1) / t->factor;
    size_t at = (size_t)(out->sample_index * t->factor - half - t->first_index);
    for (out->n_samples = 0; at + t->n_taps <= t->held; at += t->factor, out->n_samples++) {
        for (size_t c = 0; c < n_channels; c++) {
            fir(t->planes + c * t->capacity + at, t->taps, t->n_taps,
                t->work + out->n_samples * n_channels + c);
        }
    }
    at = at < t->held ? at : t->held;
    for (size_t c = 0; c < n_channels; c++) {
        memmove(t->planes + c * t->capacity, t->planes + c * t->capacity + at,
                (t->held - at) * sizeof(fade_cf));
    }
    t->first_index += at;
    t->held -= at;
    const double lead = (double)(int64_t)(out->sample_index * t->factor - in->sample_index);
    out->time_ns += in->time_ns ? (int64_t)(lead / in->rate_hz * 1e9) : 0;
    out->rate_hz /= (double)t->factor;
}

static float rail_of(const fade_block *in)
{
    return in->type == FADE_CF32 && in->full_scale > 0 ? (float)in->full_scale : 1;
}

/* The filter rounds off a clipped signal, after which the host could not tell. */
static bool is_clipped(const decimator *t, const fade_block *in)
{
    const float *values = (const float *)t->work;
    const size_t count = 2 * in->n_samples * in->n_channels;
    const float limit = 0.99F * rail_of(in);
    size_t at_rail = 0;
    for (size_t i = 0; i < count; i++) {
        at_rail += fabsf(values[i]) >= limit;
    }
    return (in->type != FADE_CF32 || in->full_scale > 0) &&
           (double)at_rail > CLIPPED_SHARE * (double)count;
}

static void narrow(const decimator *t, const fade_block *in, fade_block *out)
{
    const unsigned count = (unsigned)(2 * out->n_samples * out->n_channels);
    const float *values = (const float *)t->work;
    out->full_scale = out->type != FADE_CF32 ? 0 : in->type == FADE_CF32 ? in->full_scale : 1;
    out->data = out->type == FADE_CF32 ? (const void *)t->work : t->packed;
    if (out->type == FADE_CI16) {
        to_int16(values, count, 32768 / rail_of(in), t->packed);
    } else if (out->type == FADE_CI8) {
        to_int8(values, count, 128 / rail_of(in), (int8_t *)t->packed);
    }
}

fade_status decimator_run(decimator *t, const fade_block *in, fade_block *out, fade_error *err)
{
    *out = *in;
    if (in->type == FADE_CHANNEL_STATE) {
        return FADE_OK;
    }
    /* Filtering gains resolution, which 8 bits would lose again. */
    out->type = t->type ? t->type : t->factor > 1 && in->type != FADE_CF32 ? FADE_CI16 : in->type;
    if (t->factor == 1 && out->type == in->type) {
        return FADE_OK;
    }
    /* Integers would hide a value that is not finite, so its block becomes a gap. */
    if (out->type != FADE_CF32 && find_sample(in, 0, false) < in->n_samples) {
        t->flags |= in->flags | FADE_BLOCK_GAP;
        out->n_samples = 0;
        return FADE_OK;
    }
    const bool follows = !(in->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED)) &&
                         same_format(in, &t->last) && in->sample_index == t->first_index + t->held;
    if (!follows) {
        t->held = 0;
        t->first_index = in->sample_index;
    }
    if (!make_room(t, in)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to convert the samples");
    }
    t->last = *in;
    block_to_floats(in, 0, in->n_samples * in->n_channels, t->work);
    if (t->factor > 1) {
        out->flags |= is_clipped(t, in) ? FADE_BLOCK_OVERDRIVE : 0;
        decimate(t, in, out);
    }
    narrow(t, in, out);
    out->flags |= t->flags;
    t->flags = out->n_samples ? 0 : out->flags;
    return FADE_OK;
}
