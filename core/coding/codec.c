/* A code between its rate matching and its decoder. */
#include "internal.h"

#include <fadescope/simd.h>

#include <float.h>
#include <math.h>
#include <string.h>

/* Leaves 7 bits for values below the typical one, and 8 for those above. */
static const float TYPICAL_SOFT = 128;

struct fade_codec {
    fade_arena arena;
    size_t n_bits, n_coded, n_mother;
    uint32_t *order; /* [n_mother]: coded bit i is the mother codeword's order[i % n_mother] */
    uint8_t *mother_bits;
    int32_t *quantised; /* [n_coded] */
    int32_t *mother_soft;
    viterbi *viterbi; /* one of these two */
    turbo *turbo;
};

static fade_status check_sizes(fade_code code, size_t n_bits, size_t n_coded, fade_error *err)
{
    if (code != FADE_CODE_CONVOLUTIONAL && code != FADE_CODE_TURBO) {
        return fade_error_set(err, FADE_ERR_RANGE, "the code must be convolutional or turbo");
    }
    const size_t fewest = code == FADE_CODE_TURBO ? TURBO_MIN_BITS : CONVOLUTIONAL_MIN_BITS;
    if (n_bits < fewest || n_bits > MAX_BLOCK_BITS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "a block has %zu bits before coding; this code takes %zu to %d",
                              n_bits, fewest, MAX_BLOCK_BITS);
    }
    if (code == FADE_CODE_TURBO && qpp_size_at_most(n_bits) != n_bits) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "the turbo code has no block of %zu bits; the next smaller is %zu",
                              n_bits, qpp_size_at_most(n_bits));
    }
    const size_t shortest = (9 * n_bits + 7) / 8;
    if (n_coded < shortest || n_coded > MAX_CODED_BITS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%zu bits cannot be coded into %zu; it takes %zu (rate 8/9) to %d",
                              n_bits, n_coded, shortest, MAX_CODED_BITS);
    }
    return FADE_OK;
}

fade_codec *fade_codec_create(fade_code code, size_t n_bits, size_t n_coded, fade_error *err)
{
    if (check_sizes(code, n_bits, n_coded, err) != FADE_OK) {
        return NULL;
    }
    const size_t n_positions = n_bits + (code == FADE_CODE_TURBO ? TURBO_TAIL_POSITIONS : 0);
    fade_codec c = {.n_bits = n_bits, .n_coded = n_coded, .n_mother = STREAMS * n_positions};
    c.order = fade_arena_alloc(&c.arena, c.n_mother, sizeof *c.order);
    c.mother_bits = fade_arena_alloc(&c.arena, c.n_mother, sizeof *c.mother_bits);
    c.mother_soft = fade_arena_alloc(&c.arena, c.n_mother, sizeof *c.mother_soft);
    c.quantised = fade_arena_alloc(&c.arena, n_coded, sizeof *c.quantised);
    if (code == FADE_CODE_TURBO) {
        c.turbo = turbo_create(n_bits, &c.arena);
    } else {
        c.viterbi = viterbi_create(n_bits, &c.arena);
    }
    fade_codec *codec = fade_arena_alloc(&c.arena, 1, sizeof *codec);
    if (c.arena.failed) {
        fade_arena_free(&c.arena);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a codec");
        return NULL;
    }
    if (code == FADE_CODE_TURBO) {
        rate_match_turbo(n_positions, c.order);
    } else {
        rate_match_convolutional(n_positions, c.order);
    }
    *codec = c;
    return codec;
}

void fade_codec_encode(fade_codec *codec, const uint8_t *bits, uint8_t *coded)
{
    if (codec->turbo) {
        turbo_encode(codec->turbo, bits, codec->mother_bits);
    } else {
        convolutional_encode(bits, codec->n_bits, codec->mother_bits);
    }
    for (size_t i = 0; i < codec->n_coded; i++) {
        coded[i] =
            i < codec->n_mother ? codec->mother_bits[codec->order[i]] : coded[i - codec->n_mother];
    }
}

/* About the geometric mean of the magnitudes that are not erased, since a float's bit pattern is
 * nearly its logarithm. Unlike the plain mean, a few huge values do not move it. */
FADE_INLINE float typical_magnitude(const float *llr, size_t n)
{
    uint64_t sum = 0;
    uint32_t count = 0;
    for (size_t i = 0; i < n; i++) {
        const float size = fabsf(llr[i]) >= FLT_MIN ? fabsf(llr[i]) : 0;
        uint32_t pattern;
        memcpy(&pattern, &size, sizeof pattern);
        sum += pattern;
        count += pattern != 0;
    }
    float typical = 1;
    if (count > 0) {
        const uint32_t pattern = (uint32_t)(sum / count);
        memcpy(&typical, &pattern, sizeof typical);
    }
    return typical < FLT_MAX ? typical : FLT_MAX;
}

/* Max-log decisions do not depend on the LLRs' scale, so choose one that suits integers. */
FADE_INLINE void quantise_loop(const float *llr, size_t n, int32_t *out)
{
    const float typical = typical_magnitude(llr, n);
    for (size_t i = 0; i < n; i++) {
        const float value = isnan(llr[i]) ? 0 : llr[i] / typical * TYPICAL_SOFT;
        const float size = fabsf(value) < MAX_SOFT ? fabsf(value) + 0.5F : MAX_SOFT;
        out[i] = (int32_t)copysignf(size, value);
    }
}
FADE_KERNEL(quantise, quantise_loop, (const float *llr, size_t n, int32_t *out), (llr, n, out))

/* Adds up repeated bits, and leaves punctured ones at 0. */
static void undo_rate_matching(fade_codec *codec)
{
    const size_t n_mother = codec->n_mother, n_coded = codec->n_coded;
    const int64_t repeats = (int64_t)((n_coded + n_mother - 1) / n_mother);
    const int64_t divisor = (repeats + 15) / 16; /* so that long sums are not clipped */
    memset(codec->mother_soft, 0, n_mother * sizeof *codec->mother_soft);
    for (size_t i = 0; i < n_mother && i < n_coded; i++) {
        int64_t sum = 0;
        for (size_t copy = i; copy < n_coded; copy += n_mother) {
            sum += codec->quantised[copy];
        }
        sum = divisor > 1 ? sum / divisor : sum;
        codec->mother_soft[codec->order[i]] = sum > MAX_SOFT    ? MAX_SOFT
                                              : sum < -MAX_SOFT ? -MAX_SOFT
                                                                : (int32_t)sum;
    }
}

void fade_codec_decode(fade_codec *codec, const float *llr, uint8_t *bits)
{
    quantise(llr, codec->n_coded, codec->quantised);
    undo_rate_matching(codec);
    if (codec->turbo) {
        turbo_decode(codec->turbo, codec->mother_soft, bits);
    } else {
        viterbi_decode(codec->viterbi, codec->mother_soft, bits);
    }
}

void fade_codec_destroy(fade_codec *codec)
{
    if (codec) {
        fade_arena_free(&codec->arena);
    }
}
