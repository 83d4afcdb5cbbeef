#include "convert.h"
#include "shuffles.h"

#include <fadescope/vector.h>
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

typedef uint32_t half_bits __attribute__((vector_size(16), aligned(1), may_alias));

/* The instants are taken in the order 0 1 4 5 2 3 6 7, which parting the mixer's I and Q gives and
 * joining the output's undoes. */
FADE_INLINE void quad_loop(const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out,
                           size_t count)
{
    static const size_t firsts[4] = {0, 1, 4, 5};
    const size_t instant = q->instant, stride = q->stride;
    /* I and Q are each read as the top half of a word. */
    const float scale = q->scale / 65536;
    float offsets[4][2];
    for (size_t c = 0; c < 4; c++) {
        offsets[c][0] = crealf(q->offsets[c]) / scale;
        offsets[c][1] = cimagf(q->offsets[c]) / scale;
    }
    for (size_t i = 0; i < count; i += 8, in += 8 * instant) {
        fade_uvec8 rows[4];
        for (size_t r = 0; r < 4; r++) {
            rows[r] = __builtin_shufflevector(*(const half_bits *)(in + firsts[r] * instant),
                                              *(const half_bits *)(in + (firsts[r] + 2) * instant),
                                              0, 1, 2, 3, 4, 5, 6, 7);
        }
        const fade_uvec8 low[2] = {LOW_PAIRS(rows[0], rows[1]), LOW_PAIRS(rows[2], rows[3])};
        const fade_uvec8 high[2] = {HIGH_PAIRS(rows[0], rows[1]), HIGH_PAIRS(rows[2], rows[3])};
        const fade_uvec8 channels[4] = {LOW_HALVES(low[0], low[1]), HIGH_HALVES(low[0], low[1]),
                                        LOW_HALVES(high[0], high[1]),
                                        HIGH_HALVES(high[0], high[1])};
        const fade_vec8 early = *(const fade_vec8 *)(mixer + i),
                        late = *(const fade_vec8 *)(mixer + i + 4);
        const fade_vec8 by_re = scale * EVENS(early, late);
        const fade_vec8 by_im = scale * ODDS(early, late);
        for (size_t c = 0; c < 4; c++) {
            const fade_vec8 re =
                __builtin_convertvector((fade_ivec8)(channels[c] << 16), fade_vec8) - offsets[c][0];
            const fade_vec8 im =
                __builtin_convertvector((fade_ivec8)(channels[c] & 0xffff0000U), fade_vec8) -
                offsets[c][1];
            const fade_vec8 out_re = re * by_re - im * by_im, out_im = re * by_im + im * by_re;
            *(fade_vec8 *)(out + c * stride + i) = LOW_PAIRS(out_re, out_im);
            *(fade_vec8 *)(out + c * stride + i + 4) = HIGH_PAIRS(out_re, out_im);
        }
    }
}
FADE_KERNEL(quad_kernel, quad_loop,
            (const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out, size_t count),
            (in, q, mixer, out, count))

void convert_quad(const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out,
                  size_t count)
{
    quad_kernel(in, q, mixer, out, count);
}
