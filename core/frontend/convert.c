#include "convert.h"

#include <fadescope/simd.h>
#include <string.h>

FADE_INLINE void split_as(const uint8_t *restrict in, uint8_t *restrict out, size_t count,
                          size_t n_channels, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        for (size_t c = 0; c < n_channels; c++) {
            memcpy(out + (c * CONVERT_CHUNK + i) * size, in + (i * n_channels + c) * size, size);
        }
    }
}

/* For the counts that have no shuffle, a channel at a time keeps the inner loop long. */
FADE_INLINE void split_any(const uint8_t *restrict in, uint8_t *restrict out, size_t count,
                           size_t n_channels, size_t size)
{
    for (size_t c = 0; c < n_channels; c++) {
        const uint8_t *from = in + c * size;
#pragma GCC unroll 8
        for (size_t i = 0; i < count; i++, from += n_channels * size) {
            memcpy(out + (c * CONVERT_CHUNK + i) * size, from, size);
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
        split_any(in, out, count, n_channels, size);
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

void convert_split(const uint8_t *in, uint8_t *planes, size_t count, size_t n_channels, size_t size)
{
    split(in, planes, count, n_channels, size);
}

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

FADE_INLINE void convert_loop(const uint8_t *in, fade_cf *out, size_t count, const conversion *how)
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
}
FADE_KERNEL(convert, convert_loop,
            (const uint8_t *in, fade_cf *out, size_t count, const conversion *how),
            (in, out, count, how))

void convert_values(const uint8_t *in, fade_sample_type type, float scale, fade_cf offset,
                    fade_cf *out, size_t count)
{
    convert(in, out, count, &(conversion){type, scale, offset});
}
