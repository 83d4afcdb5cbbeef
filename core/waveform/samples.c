#include "samples.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Small enough for the planes to stay in the first cache. */
enum { CHUNK = 256 };
#define MAX_BUFFER_BYTES (UINT64_C(1) << 32)
/* Larger values would overflow when squared and summed in single precision. */
#define LARGEST 1e12F

double block_scale(const fade_block *block)
{
    if (block->type == FADE_CF32) {
        return 1;
    }
    return block->full_scale > 0 ? block->full_scale : block->type == FADE_CI16 ? 32768 : 128;
}

fade_status samples_init(samples *s, const fade_block *format, const double *channel_of,
                         uint32_t n_rx, fade_error *err)
{
    *s = (samples){.type = format->type,
                   .n_channels = format->n_channels,
                   .n_rx = n_rx,
                   .rate_hz = format->rate_hz,
                   .full_scale =
                       format->type == FADE_CF32 ? format->full_scale : block_scale(format)};
    for (uint32_t rx = 0; rx < n_rx; rx++) {
        s->channel_of[rx] = (uint16_t)(channel_of ? channel_of[rx] : rx);
    }
    s->planes = aligned_alloc(64, sizeof(fade_cf) * CHUNK * s->n_channels);
    s->floats = aligned_alloc(64, sizeof(fade_cf) * CHUNK * n_rx);
    return s->planes && s->floats ? FADE_OK
                                  : fade_error_set(err, FADE_ERR_NOMEM, "no memory for samples");
}

void samples_free(samples *s)
{
    free(s->bytes);
    free(s->planes);
    free(s->floats);
    *s = (samples){0};
}

fade_status samples_append(samples *s, const void *data, size_t count, fade_error *err)
{
    const size_t instant = fade_sample_size(s->type) * s->n_channels;
    if (s->first >= s->end) {
        const size_t ahead = (size_t)(s->first - s->end), skipped = ahead < count ? ahead : count;
        data = (const uint8_t *)data + skipped * instant;
        count -= skipped;
        s->base = s->end += (int64_t)skipped;
    } else if (s->first - s->base >= s->end - s->first) {
        /* Moving the rest down early keeps reusing memory that is still in the cache. */
        memmove(s->bytes, s->bytes + (size_t)(s->first - s->base) * instant,
                (size_t)(s->end - s->first) * instant);
        s->base = s->first;
    }
    const size_t used = (size_t)(s->end - s->base) * instant, size = count * instant;
    if (used + size > s->capacity) {
        const size_t capacity = 2 * (used + size);
        uint8_t *bytes = used + size < MAX_BUFFER_BYTES ? realloc(s->bytes, capacity) : NULL;
        if (!bytes) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu MB of samples",
                                  (used + size) / 1000000);
        }
        s->bytes = bytes;
        s->capacity = capacity;
    }
    if (size) {
        memcpy(s->bytes + used, data, size);
    }
    s->end += (int64_t)count;
    return FADE_OK;
}

void samples_restart(samples *s)
{
    s->base = s->first = s->end = 0;
}

void samples_drop_before(samples *s, int64_t position)
{
    s->first = position > s->first ? position : s->first;
}

FADE_INLINE void split_as(const uint8_t *restrict in, uint8_t *restrict out, size_t count,
                          size_t n_channels, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        for (size_t c = 0; c < n_channels; c++) {
            memcpy(out + (c * CHUNK + i) * size, in + (i * n_channels + c) * size, size);
        }
    }
}

/* With constant sizes the compiler turns the copies into shuffles. */
FADE_INLINE void split_sized(const uint8_t *in, uint8_t *out, size_t count, size_t n_channels,
                             size_t size)
{
    if (n_channels == 2) {
        split_as(in, out, count, 2, size);
    } else if (n_channels == 4) {
        split_as(in, out, count, 4, size);
    } else {
        split_as(in, out, count, n_channels, size);
    }
}

FADE_INLINE void split_loop(const uint8_t *in, uint8_t *out, size_t count, size_t n_channels,
                            size_t size)
{
    if (size == 2) {
        split_sized(in, out, count, n_channels, 2);
    } else if (size == 4) {
        split_sized(in, out, count, n_channels, 4);
    } else {
        split_sized(in, out, count, n_channels, 8);
    }
}
FADE_KERNEL(split, split_loop,
            (const uint8_t *in, uint8_t *out, size_t count, size_t n_channels, size_t size),
            (in, out, count, n_channels, size))

typedef struct {
    fade_sample_type type;
    float scale;
    fade_cf offset; /* subtracted after scaling */
} conversion;

typedef float loose_float __attribute__((aligned(1), may_alias));
typedef int16_t loose_int16 __attribute__((aligned(1), may_alias));

FADE_INLINE float value_at(const uint8_t *in, size_t i, fade_sample_type type)
{
    switch (type) {
    case FADE_CF32:
        return ((const loose_float *)in)[i];
    case FADE_CI16:
        return ((const loose_int16 *)in)[i];
    case FADE_CI8:
        return (int8_t)in[i];
    default:
        return (float)in[i] - 127.5F;
    }
}

FADE_INLINE void widen_as(const uint8_t *restrict in, float *restrict out, size_t count,
                          const conversion *how, fade_sample_type type)
{
    const float scale = how->scale, re = crealf(how->offset), im = cimagf(how->offset);
    for (size_t i = 0; i < count; i++) {
        out[2 * i] = value_at(in, 2 * i, type) * scale - re;
        out[2 * i + 1] = value_at(in, 2 * i + 1, type) * scale - im;
    }
}

FADE_INLINE void convert_loop(const uint8_t *in, fade_cf *out, size_t count, const conversion *how,
                              const fade_cf *mixer)
{
    if (how->type == FADE_CF32) {
        widen_as(in, (float *)out, count, how, FADE_CF32);
    } else if (how->type == FADE_CI16) {
        widen_as(in, (float *)out, count, how, FADE_CI16);
    } else if (how->type == FADE_CI8) {
        widen_as(in, (float *)out, count, how, FADE_CI8);
    } else {
        widen_as(in, (float *)out, count, how, FADE_CU8);
    }
    for (size_t i = 0; mixer && i < count; i++) {
        out[i] *= mixer[i];
    }
}
FADE_KERNEL(convert, convert_loop,
            (const uint8_t *in, fade_cf *out, size_t count, const conversion *how,
             const fade_cf *mixer),
            (in, out, count, how, mixer))

void block_to_floats(const fade_block *block, size_t first, size_t count, fade_cf *out)
{
    const conversion how = {block->type, (float)(1 / block_scale(block)), 0};
    convert((const uint8_t *)block->data + first * fade_sample_size(block->type), out, count, &how,
            NULL);
}

static void read_chunk(samples *s, int64_t first, size_t count, const fade_cf *mixer,
                       bool without_dc, fade_cf *out, size_t stride)
{
    const size_t size = fade_sample_size(s->type);
    const uint8_t *planes = s->bytes + (size_t)(first - s->base) * size * s->n_channels;
    if (s->n_channels > 1) {
        split(planes, s->planes, count, s->n_channels, size);
        planes = s->planes;
    }
    conversion how = {s->type, s->type == FADE_CF32 ? 1 : (float)(1 / s->full_scale), 0};
    for (size_t rx = 0; rx < s->n_rx; rx++) {
        how.offset = without_dc ? s->levels[rx].dc : 0;
        convert(planes + s->channel_of[rx] * size * CHUNK, out + rx * stride, count, &how, mixer);
    }
}

void samples_read(samples *s, int64_t first, size_t count, const fade_cf *mixer, fade_cf *out,
                  size_t stride)
{
    if (first < s->first || first + (int64_t)count > s->end) {
        /* What lies outside the run is silence. */
        for (size_t rx = 0; rx < s->n_rx; rx++) {
            memset(out + rx * stride, 0, count * sizeof *out);
        }
    }
    const int64_t end = first + (int64_t)count < s->end ? first + (int64_t)count : s->end;
    for (int64_t at = first > s->first ? first : s->first; at < end; at += CHUNK) {
        const size_t done = (size_t)(at - first),
                     step = (size_t)(end - at < CHUNK ? end - at : CHUNK);
        read_chunk(s, at, step, mixer ? mixer + done : NULL, s->removes_dc, out + done, stride);
    }
}

typedef struct {
    double re, im, energy, at_rail;
} totals;

FADE_INLINE void add_up_loop(const fade_cf *values, size_t count, float rail, totals *t)
{
    const float *x = (const float *)values;
    float re = 0, im = 0, energy = 0, at_rail = 0;
#pragma omp simd reduction(+ : re, im, energy, at_rail)
    for (size_t i = 0; i < count; i++) {
        const float a = x[2 * i], b = x[2 * i + 1];
        re += a;
        im += b;
        energy += a * a + b * b;
        at_rail += (fabsf(a) >= rail ? 1.0F : 0.0F) + (fabsf(b) >= rail ? 1.0F : 0.0F);
    }
    *t = (totals){t->re + re, t->im + im, t->energy + energy, t->at_rail + at_rail};
}
FADE_KERNEL(add_up, add_up_loop, (const fade_cf *values, size_t count, float rail, totals *t),
            (values, count, rail, t))

static void follow_dc(antenna_level *level, fade_cf mean, double power, double count)
{
    /* DC is the mean of about this many samples, which leaves it far below one subcarrier. */
    static const double memory = 1e6;
    /* A step, as after a change of gain, starts the mean afresh. */
    if (fade_power(mean - level->dc) > power * (0.002 + 50 / count)) {
        level->surveyed = 0;
    } else if (level->power > 0 && power > 100 * level->power) {
        return; /* a spike says little about DC */
    }
    level->surveyed = fmin(level->surveyed + count, fmax(memory, count));
    const float weight = (float)(count / level->surveyed);
    level->dc = (1 - weight) * level->dc + weight * mean;
}

void samples_survey(samples *s, int64_t first, size_t count)
{
    const int64_t end = first + (int64_t)count < s->end ? first + (int64_t)count : s->end;
    first = first > s->first ? first : s->first;
    if (end <= first) {
        return;
    }
    /* Converters narrower than their type stop a step or so short of the rail. */
    const double rail = s->type != FADE_CF32 ? 0.99
                        : s->full_scale > 0  ? 0.99 * s->full_scale
                                             : INFINITY;
    totals sums[FADE_MAX_CHANNELS];
    memset(sums, 0, s->n_rx * sizeof *sums);
    for (int64_t at = first; at < end; at += CHUNK) {
        const size_t step = (size_t)(end - at < CHUNK ? end - at : CHUNK);
        read_chunk(s, at, step, NULL, false, s->floats, CHUNK);
        for (size_t rx = 0; rx < s->n_rx; rx++) {
            add_up(s->floats + rx * CHUNK, step, (float)rail, &sums[rx]);
        }
    }
    const double n = (double)(end - first);
    s->n_surveys++;
    for (size_t rx = 0; rx < s->n_rx; rx++) {
        antenna_level *level = &s->levels[rx];
        const fade_cf mean = CMPLXF((float)(sums[rx].re / n), (float)(sums[rx].im / n));
        const double total = sums[rx].energy / n, power = total - fade_power(mean);
        follow_dc(level, mean, power, n);
        level->power = power > 1e-5 * total ? power : 0; /* the rest is rounding */
        level->clipped = sums[rx].at_rail / (2 * n);
    }
}

const char *block_fault(const fade_block *block)
{
    if (fade_sample_size(block->type) == 0 || block->n_channels == 0 ||
        block->n_channels > FADE_MAX_CHANNELS) {
        return "has an unknown sample type, or a channel count outside 1 to 256";
    }
    return block->rate_hz > 0 && block->rate_hz <= 1e11 && block->full_scale >= 0
               ? NULL
               : "has no usable sample rate or full scale";
}

bool same_format(const fade_block *a, const fade_block *b)
{
    return a->type == b->type && a->n_channels == b->n_channels && a->rate_hz == b->rate_hz &&
           a->full_scale == b->full_scale &&
           (a->carrier_hz == b->carrier_hz || (isnan(a->carrier_hz) && isnan(b->carrier_hz)));
}

size_t find_sample(const fade_block *block, size_t first, bool usable)
{
    const size_t width = 2 * (size_t)block->n_channels;
    const uint8_t *bytes = (const uint8_t *)block->data + first * width * sizeof(float);
    if (block->type != FADE_CF32) {
        return usable ? first : block->n_samples;
    }
    /* Nearly always all is well, and one quick pass shows it. */
    if (!usable && (uintptr_t)bytes % sizeof(float) == 0 &&
        fade_energy((const fade_cf *)bytes, (block->n_samples - first) * block->n_channels) <
            (double)LARGEST * LARGEST) {
        return block->n_samples;
    }
    for (; first < block->n_samples; first++) {
        bool good = true;
        for (size_t i = 0; i < width; i++, bytes += sizeof(float)) {
            float value = 0;
            memcpy(&value, bytes, sizeof value);
            good = good & (fabsf(value) < LARGEST);
        }
        if (good == usable) {
            break;
        }
    }
    return first;
}
