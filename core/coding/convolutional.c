/* The tail-biting code of TS 36.212 5.1.3.1. Its trellis is a ring with no known state, so the
 * Viterbi decoder starts early and runs on past the end, and keeps the middle of the best path. */
#include "internal.h"

#include <fadescope/simd.h>

#include <string.h>

enum { MEMORY = 6, STATES = 1 << MEMORY, BUTTERFLIES = STATES / 2 };

/* Octal 133, 171 and 165 reversed, since the newest bit is our register's lowest. */
static const uint32_t generators[STREAMS] = {0155, 0117, 0127};

struct viterbi {
    size_t n_bits;
    size_t overlap;                      /* steps before and after the block */
    int32_t signs[STREAMS][BUTTERFLIES]; /* of the branch from state j to state 2 j */
    uint8_t *from_upper;                 /* [step][state]: the survivor's oldest bit */
};

static uint8_t output(uint32_t shift_register, size_t stream)
{
    return (uint8_t)__builtin_parity(shift_register & generators[stream]);
}

void convolutional_encode(const uint8_t *bits, size_t n_bits, uint8_t *mother)
{
    uint32_t shift_register = 0;
    for (size_t i = n_bits - MEMORY; i < n_bits; i++) {
        shift_register = shift_register << 1 | bits[i];
    }
    for (size_t i = 0; i < n_bits; i++) {
        shift_register = shift_register << 1 | bits[i];
        for (size_t stream = 0; stream < STREAMS; stream++) {
            *mother++ = output(shift_register, stream);
        }
    }
}

viterbi *viterbi_create(size_t n_bits, size_t n_coded, fade_arena *arena)
{
    viterbi *v = fade_arena_alloc(arena, 1, sizeof *v);
    if (!v) {
        return NULL;
    }
    v->n_bits = n_bits;
    /* Survivors merge within a few times MEMORY / (1 - rate) steps. */
    v->overlap = n_coded * 10 * MEMORY / (n_coded - n_bits);
    v->from_upper = fade_arena_alloc(arena, n_bits + 2 * v->overlap, STATES);
    for (size_t stream = 0; stream < STREAMS; stream++) {
        for (uint32_t j = 0; j < BUTTERFLIES; j++) {
            v->signs[stream][j] = output(2 * j, stream) ? -1 : 1;
        }
    }
    return v;
}

/* Every generator taps both ends of the register, so a butterfly's four branches are +-gain. */
FADE_INLINE void advance(const viterbi *v, const int32_t *soft, const int32_t *restrict before,
                         int32_t *restrict after, uint8_t *restrict from_upper)
{
    const int32_t first = soft[0], second = soft[1], third = soft[2], base = before[0];
    for (size_t j = 0; j < BUTTERFLIES; j++) {
        const int32_t gain =
            v->signs[0][j] * first + v->signs[1][j] * second + v->signs[2][j] * third;
        const int32_t lower = before[j] - base, upper = before[j + BUTTERFLIES] - base;
        from_upper[2 * j] = upper - gain > lower + gain;
        from_upper[2 * j + 1] = upper + gain > lower - gain;
        after[2 * j] = upper - gain > lower + gain ? upper - gain : lower + gain;
        after[2 * j + 1] = upper + gain > lower - gain ? upper + gain : lower - gain;
    }
}

FADE_INLINE void search_loop(viterbi *v, const int32_t *mother, int32_t *metrics)
{
    int32_t next[STATES];
    size_t position = (v->n_bits - v->overlap % v->n_bits) % v->n_bits;
    for (size_t step = 0; step < v->n_bits + 2 * v->overlap; step++) {
        advance(v, mother + STREAMS * position, metrics, next, v->from_upper + step * STATES);
        memcpy(metrics, next, sizeof next);
        position = position + 1 < v->n_bits ? position + 1 : 0;
    }
}
FADE_KERNEL(search, search_loop, (viterbi * v, const int32_t *mother, int32_t *metrics),
            (v, mother, metrics))

void viterbi_decode(viterbi *v, const int32_t *mother, uint8_t *bits)
{
    int32_t metrics[STATES] = {0};
    search(v, mother, metrics);
    size_t state = 0;
    for (size_t s = 1; s < STATES; s++) {
        state = metrics[s] > metrics[state] ? s : state;
    }
    for (size_t step = v->n_bits + 2 * v->overlap; step-- > v->overlap;) {
        if (step < v->overlap + v->n_bits) {
            bits[step - v->overlap] = state & 1;
        }
        state = state / 2 + (size_t)v->from_upper[step * STATES + state] * BUTTERFLIES;
    }
}
