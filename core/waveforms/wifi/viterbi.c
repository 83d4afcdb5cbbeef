/* The metrics stay in place. A state's bits go round the six bits of its place, the new one taking
 * the oldest's, so a step compares each place with the one that differs in that bit. Both
 * generators tap both ends of the register, so staying gains what crossing loses. A step then waits
 * for one short shuffle at most, where the usual order waits for a long one.
 *
 * The kernels are written out, since the compiler keeps neither the metrics in registers nor the
 * decisions in masks, and decoding is most of a busy channel's cost. All give the same bits. */
#include "viterbi.h"

#include <fadescope/simd.h>
#include <fadescope/wifi.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

enum {
    /* Metrics differ by less than this, and drift by at most 254 in a step. So they fit 16 bits if
     * state 0's is taken out this often. */
    UNLIKELY = 8000,
    STEPS_TO_RESCALE = 72,
};

/* The bit of a place that a step replaces. */
static inline uint32_t bit_at(size_t step)
{
    return WIFI_MEMORY - 1 - (uint32_t)(step % WIFI_MEMORY);
}

void wifi_viterbi_init(wifi_viterbi *v, size_t most_steps, fade_arena *arena)
{
    v->decisions = fade_arena_alloc(arena, most_steps, sizeof *v->decisions);
    for (uint32_t bit = 0; bit < WIFI_MEMORY; bit++) {
        for (uint32_t place = 0; place < WIFI_STATES; place++) {
            /* The register, were the oldest and the newest bit both 0. */
            const uint32_t shift_register =
                (place | place << WIFI_MEMORY) >> bit & (WIFI_STATES - 2);
            v->signs[bit][0][place] = fade_wifi_code(shift_register) & 1 ? 1 : -1;
            v->signs[bit][1][place] = fade_wifi_code(shift_register) & 2 ? 1 : -1;
        }
    }
}

void wifi_viterbi_start(wifi_viterbi *v)
{
    v->n_steps = 0;
    for (size_t place = 0; place < WIFI_STATES; place++) {
        v->metrics[place] = place ? -UNLIKELY : 0;
    }
}

static void advance_portable(wifi_viterbi *v, const int16_t *soft, const uint16_t *places,
                             size_t n_steps)
{
    for (size_t step = 0; step < n_steps; step++) {
        const int16_t first = soft[places[2 * step]], second = soft[places[2 * step + 1]];
        const uint32_t bit = bit_at(v->n_steps), apart = 1U << bit;
        int16_t padded[2 * WIFI_STATES] = {0};
        const int16_t *before = memcpy(padded + WIFI_STATES / 2, v->metrics, sizeof v->metrics);
        const int16_t *below = before - apart, *above = before + apart;
        uint8_t crossed[WIFI_STATES];
        for (int32_t i = 0; i < WIFI_STATES; i++) {
            const int16_t gain =
                (int16_t)(v->signs[bit][0][i] * first + v->signs[bit][1][i] * second);
            const int16_t low = below[i], high = above[i], stay = (int16_t)(before[i] + gain);
            const int16_t cross = (int16_t)(((uint32_t)i & apart ? low : high) - gain);
            crossed[i] = cross > stay;
            v->metrics[i] = (int16_t)(cross > stay ? cross : stay);
        }
        uint64_t decisions = 0;
        for (size_t i = 0; i < WIFI_STATES; i += 8) {
            /* The product gathers the lowest bits of eight bytes in its top byte. */
            uint64_t bytes = 0;
            memcpy(&bytes, crossed + i, sizeof bytes);
            decisions |= bytes * UINT64_C(0x0102040810204080) >> 56 << i;
        }
        v->decisions[v->n_steps++] = decisions;
    }
    const int16_t base = v->metrics[0];
    for (size_t i = 0; i < WIFI_STATES; i++) {
        v->metrics[i] = (int16_t)(v->metrics[i] - base);
    }
}

#if defined(__x86_64__)
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx2,avx512f,avx512bw")))

typedef uint32_t half_word __attribute__((may_alias));

/* The metrics of the places that differ in `bit` from those of register i. */
AVX2 FADE_INLINE __m256i partners_avx2(const __m256i *metrics, size_t i, uint32_t bit)
{
    switch (bit) {
    case 0:
        return _mm256_shufflehi_epi16(_mm256_shufflelo_epi16(metrics[i], 0xB1), 0xB1);
    case 1:
        return _mm256_shuffle_epi32(metrics[i], 0xB1);
    case 2:
        return _mm256_shuffle_epi32(metrics[i], 0x4E);
    case 3:
        return _mm256_permute4x64_epi64(metrics[i], 0x4E);
    case 4:
        return metrics[i ^ 1];
    default:
        return metrics[i ^ 2];
    }
}

AVX2 FADE_INLINE void step_avx2(const wifi_viterbi *v, __m256i *metrics, int16_t first,
                                int16_t second, uint32_t bit, half_word *decisions)
{
    const __m256i *signs = (const __m256i *)v->signs[bit];
    __m256i after[4], crossed[4];
    for (size_t i = 0; i < 4; i++) {
        const __m256i gain = _mm256_add_epi16(
            _mm256_sign_epi16(_mm256_set1_epi16(first), _mm256_loadu_si256(signs + i)),
            _mm256_sign_epi16(_mm256_set1_epi16(second), _mm256_loadu_si256(signs + 4 + i)));
        const __m256i stay = _mm256_add_epi16(metrics[i], gain);
        const __m256i cross = _mm256_sub_epi16(partners_avx2(metrics, i, bit), gain);
        after[i] = _mm256_max_epi16(stay, cross);
        crossed[i] = _mm256_cmpgt_epi16(cross, stay);
    }
    for (size_t i = 0; i < 4; i += 2) {
        const __m256i bytes = _mm256_packs_epi16(crossed[i], crossed[i + 1]);
        decisions[i / 2] = (uint32_t)_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xD8));
        metrics[i] = after[i];
        metrics[i + 1] = after[i + 1];
    }
}

AVX512 FADE_INLINE __m512i partners_avx512(const __m512i *metrics, size_t i, uint32_t bit)
{
    switch (bit) {
    case 0:
        return _mm512_rol_epi32(metrics[i], 16);
    case 1:
        return _mm512_rol_epi64(metrics[i], 32);
    case 2:
        return _mm512_shuffle_epi32(metrics[i], _MM_PERM_BADC);
    case 3:
        return _mm512_shuffle_i64x2(metrics[i], metrics[i], 0xB1);
    case 4:
        return _mm512_shuffle_i64x2(metrics[i], metrics[i], 0x4E);
    default:
        return metrics[i ^ 1];
    }
}

AVX512 FADE_INLINE void step_avx512(const wifi_viterbi *v, __m512i *metrics, int16_t first,
                                    int16_t second, uint32_t bit, half_word *decisions)
{
    const __m512i *signs = (const __m512i *)v->signs[bit];
    __m512i after[2];
    for (size_t i = 0; i < 2; i++) {
        const __m512i gain = _mm512_add_epi16(
            _mm512_mullo_epi16(_mm512_set1_epi16(first), _mm512_loadu_si512(signs + i)),
            _mm512_mullo_epi16(_mm512_set1_epi16(second), _mm512_loadu_si512(signs + 2 + i)));
        const __m512i stay = _mm512_add_epi16(metrics[i], gain);
        const __m512i cross = _mm512_sub_epi16(partners_avx512(metrics, i, bit), gain);
        after[i] = _mm512_max_epi16(stay, cross);
        decisions[i] = _mm512_cmpgt_epi16_mask(cross, stay);
    }
    metrics[0] = after[0];
    metrics[1] = after[1];
}

/* Runs `one_step` on `metrics`, in rounds of six so that each step's bit is a constant. */
#define ADVANCE(one_step, metrics)                                                                 \
    uint64_t *restrict decisions = v->decisions + v->n_steps;                                      \
    size_t step = 0;                                                                               \
    for (uint32_t next = bit_at(v->n_steps); step < n_steps; next = WIFI_MEMORY - 1) {             \
        _Pragma("GCC unroll 6") for (uint32_t left = WIFI_MEMORY; left > 0; left--)                \
        {                                                                                          \
            if (left - 1 <= next && step < n_steps) {                                              \
                one_step(v, metrics, soft[places[2 * step]], soft[places[2 * step + 1]], left - 1, \
                         (half_word *)(decisions + step));                                         \
                step++;                                                                            \
            }                                                                                      \
        }                                                                                          \
    }                                                                                              \
    v->n_steps += n_steps

AVX2 static void advance_avx2(wifi_viterbi *v, const int16_t *soft, const uint16_t *places,
                              size_t n_steps)
{
    __m256i metrics[4];
    for (size_t i = 0; i < FADE_COUNT(metrics); i++) {
        metrics[i] = _mm256_loadu_si256((const __m256i *)v->metrics + i);
    }
    ADVANCE(step_avx2, metrics);
    const __m256i base = _mm256_broadcastw_epi16(_mm256_castsi256_si128(metrics[0]));
    for (size_t i = 0; i < FADE_COUNT(metrics); i++) {
        _mm256_storeu_si256((__m256i *)v->metrics + i, _mm256_sub_epi16(metrics[i], base));
    }
}

AVX512 static void advance_avx512(wifi_viterbi *v, const int16_t *soft, const uint16_t *places,
                                  size_t n_steps)
{
    __m512i metrics[] = {_mm512_loadu_si512(v->metrics),
                         _mm512_loadu_si512(v->metrics + WIFI_STATES / 2)};
    ADVANCE(step_avx512, metrics);
    const __m512i base = _mm512_broadcastw_epi16(_mm512_castsi512_si128(metrics[0]));
    _mm512_storeu_si512(v->metrics, _mm512_sub_epi16(metrics[0], base));
    _mm512_storeu_si512(v->metrics + WIFI_STATES / 2, _mm512_sub_epi16(metrics[1], base));
}
#endif

void wifi_viterbi_run(wifi_viterbi *v, const int16_t *soft, const uint16_t *places, size_t n_steps)
{
    void (*advance)(wifi_viterbi *, const int16_t *, const uint16_t *, size_t) = advance_portable;
#if defined(__x86_64__)
    const fade_simd level = fade_simd_level();
    advance = level == FADE_SIMD_AVX512 ? advance_avx512
              : level == FADE_SIMD_AVX2 ? advance_avx2
                                        : advance;
#endif
    for (size_t done = 0; done < n_steps; done += STEPS_TO_RESCALE) {
        advance(v, soft, places + 2 * done,
                n_steps - done < STEPS_TO_RESCALE ? n_steps - done : STEPS_TO_RESCALE);
    }
}

enum {
    ROUND = 24, /* steps: whole bytes, and whole turns of the bits */
    /* Paths from all states have merged within this many rounds, even at a rate of 5/6. */
    MERGING_ROUNDS = 10,
    PARTS = 4,
};

/* Goes back over one step, and puts its bit below those of the later steps. */
FADE_INLINE void step_back(uint64_t decisions, uint32_t bit, uint64_t *place, uint32_t *bits)
{
    *bits = 2 * *bits + (uint32_t)(*place >> bit & 1);
    *place ^= (decisions >> *place & 1) << bit;
}

/* Each step back waits for the one before, so several parts of a packet go side by side. The first
 * rounds of each only find the path.  The last has it already, in `place`. */
static void trace_parts(const wifi_viterbi *v, size_t part_rounds, uint8_t *bytes, uint64_t place)
{
    uint64_t places[PARTS] = {[PARTS - 1] = place};
    for (size_t round = part_rounds + MERGING_ROUNDS; round-- > 0;) {
        uint32_t bits[PARTS] = {0};
#pragma GCC unroll 24
        for (size_t step = ROUND; step > 0; step--) {
#pragma GCC unroll 4
            for (size_t part = 0; part < PARTS; part++) {
                step_back(v->decisions[(part * part_rounds + round) * ROUND + step - 1],
                          bit_at(step - 1), &places[part], &bits[part]);
            }
        }
        for (size_t part = round < part_rounds ? 0 : PARTS - 1; part < PARTS; part++) {
            memcpy(bytes + (part * part_rounds + round) * ROUND / 8, &bits[part], ROUND / 8);
        }
    }
}

void wifi_viterbi_finish(wifi_viterbi *v, uint8_t *bytes)
{
    const size_t n_rounds = v->n_steps / ROUND;
    const size_t part_rounds =
        n_rounds > 3 * (size_t)MERGING_ROUNDS ? (n_rounds - MERGING_ROUNDS) / PARTS : 0;
    const size_t in_parts = part_rounds ? (PARTS * part_rounds + MERGING_ROUNDS) * ROUND : 0;
    uint64_t place = 0;
    uint32_t bits = 0;
    for (size_t step = v->n_steps; step-- > in_parts;) {
        step_back(v->decisions[step], bit_at(step), &place, &bits);
        bytes[step / 8] = (uint8_t)bits;
    }
    if (part_rounds) {
        trace_parts(v, part_rounds, bytes, place);
    }
    memset(v->decisions, 0, v->n_steps * sizeof *v->decisions);
}
