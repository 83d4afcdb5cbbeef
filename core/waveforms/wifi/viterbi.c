/* The newest bit is a state's lowest, so states j and j + 32 lead to 2 j and 2 j + 1. Both
 * generators tap both ends of the register, so a butterfly's four branches are +-gain. */
#include "viterbi.h"

#include <fadescope/simd.h>
#include <fadescope/wifi.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

enum {
    BUTTERFLIES = WIFI_STATES / 2,
    /* Metrics differ by less than this, and drift by at most 254 in a step. So they fit 16 bits if
     * state 0's is taken out this often. */
    UNLIKELY = 8000,
    STEPS_TO_RESCALE = 64,
};

void wifi_viterbi_init(wifi_viterbi *v, size_t most_steps, fade_arena *arena)
{
    v->decisions = fade_arena_alloc(arena, most_steps, sizeof *v->decisions);
    for (uint32_t j = 0; j < BUTTERFLIES; j++) {
        v->signs[0][j] = fade_wifi_code(2 * j) & 1 ? 1 : -1;
        v->signs[1][j] = fade_wifi_code(2 * j) & 2 ? 1 : -1;
    }
}

void wifi_viterbi_start(wifi_viterbi *v)
{
    v->n_steps = 0;
    for (size_t state = 0; state < WIFI_STATES; state++) {
        v->metrics[state] = state ? -UNLIKELY : 0;
    }
}

static void advance_portable(wifi_viterbi *v, const int16_t *soft, const uint16_t *places,
                             size_t n_steps)
{
    for (size_t step = 0; step < n_steps; step++) {
        const int16_t first = soft[places[2 * step]], second = soft[places[2 * step + 1]];
        int16_t after[WIFI_STATES];
        uint8_t from_upper[WIFI_STATES];
        for (size_t j = 0; j < BUTTERFLIES; j++) {
            const int16_t gain = (int16_t)(v->signs[0][j] * first + v->signs[1][j] * second);
            const int16_t lower = v->metrics[j], upper = v->metrics[j + BUTTERFLIES];
            const int16_t stay[2] = {(int16_t)(lower + gain), (int16_t)(lower - gain)};
            const int16_t cross[2] = {(int16_t)(upper - gain), (int16_t)(upper + gain)};
            for (size_t bit = 0; bit < 2; bit++) {
                from_upper[2 * j + bit] = cross[bit] > stay[bit];
                after[2 * j + bit] = (int16_t)(cross[bit] > stay[bit] ? cross[bit] : stay[bit]);
            }
        }
        memcpy(v->metrics, after, sizeof after);
        uint64_t decisions = 0;
        for (size_t i = 0; i < WIFI_STATES; i += 8) {
            /* The product gathers the lowest bits of eight bytes in its top byte. */
            uint64_t bytes = 0;
            memcpy(&bytes, from_upper + i, sizeof bytes);
            decisions |= bytes * UINT64_C(0x0102040810204080) >> 56 << i;
        }
        v->decisions[v->n_steps++] = decisions;
    }
}

#if defined(__x86_64__)
#define AVX2 __attribute__((target("avx2")))

/* Sixteen butterflies. Returns their 32 decisions. */
AVX2 FADE_INLINE uint32_t butterflies(__m256i lower, __m256i upper, __m256i gain, __m256i *after)
{
    const __m256i stay_even = _mm256_add_epi16(lower, gain),
                  stay_odd = _mm256_sub_epi16(lower, gain);
    const __m256i cross_even = _mm256_sub_epi16(upper, gain),
                  cross_odd = _mm256_add_epi16(upper, gain);
    const __m256i even = _mm256_max_epi16(stay_even, cross_even);
    const __m256i odd = _mm256_max_epi16(stay_odd, cross_odd);
    const __m256i low = _mm256_unpacklo_epi16(even, odd), high = _mm256_unpackhi_epi16(even, odd);
    after[0] = _mm256_permute2x128_si256(low, high, 0x20);
    after[1] = _mm256_permute2x128_si256(low, high, 0x31);
    return (uint32_t)_mm256_movemask_epi8(
        _mm256_blendv_epi8(_mm256_cmpgt_epi16(cross_odd, stay_odd),
                           _mm256_cmpgt_epi16(cross_even, stay_even), _mm256_set1_epi16(0x00FF)));
}

/* The same arithmetic. The compiler keeps neither the metrics in registers nor the decisions in
 * masks, and decoding is most of a busy channel's cost. */
AVX2 static void advance_avx2(wifi_viterbi *v, const int16_t *soft, const uint16_t *places,
                              size_t n_steps)
{
    __m256i metrics[4], signs[4];
    for (size_t i = 0; i < 4; i++) {
        metrics[i] = _mm256_loadu_si256((const __m256i *)v->metrics + i);
        signs[i] = _mm256_loadu_si256((const __m256i *)v->signs + i);
    }
    uint64_t *decisions = v->decisions + v->n_steps;
    for (size_t step = 0; step < n_steps; step++) {
        const __m256i first = _mm256_set1_epi16(soft[places[2 * step]]);
        const __m256i second = _mm256_set1_epi16(soft[places[2 * step + 1]]);
        __m256i after[4];
        uint64_t both = 0;
        for (size_t half = 0; half < 2; half++) {
            const __m256i gain = _mm256_add_epi16(_mm256_sign_epi16(first, signs[half]),
                                                  _mm256_sign_epi16(second, signs[2 + half]));
            both |= (uint64_t)butterflies(metrics[half], metrics[2 + half], gain, after + 2 * half)
                    << 32 * half;
        }
        decisions[step] = both;
        for (size_t i = 0; i < 4; i++) {
            metrics[i] = after[i];
        }
    }
    for (size_t i = 0; i < 4; i++) {
        _mm256_storeu_si256((__m256i *)v->metrics + i, metrics[i]);
    }
    v->n_steps += n_steps;
}
#endif

void wifi_viterbi_run(wifi_viterbi *v, const int16_t *soft, const uint16_t *places, size_t n_steps)
{
    void (*advance)(wifi_viterbi *, const int16_t *, const uint16_t *, size_t) = advance_portable;
#if defined(__x86_64__)
    advance = fade_simd_level() >= FADE_SIMD_AVX2 ? advance_avx2 : advance;
#endif
    for (size_t done = 0; done < n_steps; done += STEPS_TO_RESCALE) {
        advance(v, soft, places + 2 * done,
                n_steps - done < STEPS_TO_RESCALE ? n_steps - done : STEPS_TO_RESCALE);
        const int16_t base = v->metrics[0];
        for (size_t state = 0; state < WIFI_STATES; state++) {
            v->metrics[state] = (int16_t)(v->metrics[state] - base);
        }
    }
}

void wifi_viterbi_finish(wifi_viterbi *v, uint8_t *bytes)
{
    uint64_t state = 0, byte = 0;
    for (size_t step = v->n_steps; step-- > 0;) {
        byte = byte << 1 | (state & 1);
        bytes[step / 8] = (uint8_t)byte;
        state = state >> 1 | (v->decisions[step] >> state & 1) << 5;
    }
    memset(v->decisions, 0, v->n_steps * sizeof *v->decisions);
}
