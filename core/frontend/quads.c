/* Four channels of ci16 to four rows of floats, in one pass. */
#include "convert.h"
#include "rows.h"

enum { PREFETCH_BYTES = 4096 }; /* ahead, since the hardware stops at each page's end */

FADE_INLINE void quad_loop(const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out,
                           size_t count)
{
    const size_t instant = q->instant, stride = q->stride;
    /* I and Q are each read as the top half of a word. */
    const float scale = q->scale / 65536;
    float offsets[4][2];
    for (size_t c = 0; c < 4; c++) {
        offsets[c][0] = crealf(q->offsets[c]) / scale;
        offsets[c][1] = cimagf(q->offsets[c]) / scale;
    }
    for (size_t i = 0; i < count; i += FADE_LANES, in += FADE_LANES * instant) {
        fade_vec channels[4];
        prefetch(in, PREFETCH_BYTES, FADE_LANES * sizeof(loose_quarter));
        gather_columns(in, instant, channels);
        const row mix = parted(mixer + i), by = {scale * mix.re, scale * mix.im};
#pragma GCC unroll 4
        for (size_t c = 0; c < 4; c++) {
            const fade_uvec bits = (fade_uvec)channels[c];
            const row value = {
                __builtin_convertvector((fade_ivec)(bits << 16), fade_vec) - offsets[c][0],
                __builtin_convertvector((fade_ivec)(bits & 0xffff0000U), fade_vec) - offsets[c][1]};
            join(out + c * stride + i, times(value, by));
        }
    }
}
FADE_WIDE_VECTOR_KERNEL(convert_quad, quad_loop,
                        (const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out,
                         size_t count),
                        (in, q, mixer, out, count))
