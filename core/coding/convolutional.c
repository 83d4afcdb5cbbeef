/* The tail-biting code of TS 36.212 5.1.3.1. A codeword starts and ends in the same unknown state.
 * One Viterbi pass from all states at once bounds the best word that ends in each, so few states
 * need a pass of their own before the likeliest word is certain. */
#include "internal.h"

#include <fadescope/simd.h>

enum { MEMORY = 6, STATES = 1 << MEMORY, BUTTERFLIES = STATES / 2, ANY_STATE = STATES };

/* Octal 133, 171 and 165 reversed, since the newest bit is our register's lowest. */
static const uint32_t generators[STREAMS] = {0155, 0117, 0127};

struct viterbi {
    size_t n_bits;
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

viterbi *viterbi_create(size_t n_bits, fade_arena *arena)
{
    viterbi *v = fade_arena_alloc(arena, 1, sizeof *v);
    if (!v) {
        return NULL;
    }
    v->n_bits = n_bits;
    v->from_upper = fade_arena_alloc(arena, n_bits, STATES);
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

/* Gives the metric of the best path from `start` to each state. */
FADE_INLINE void search_loop(viterbi *v, const int32_t *mother, size_t start, int64_t *ends)
{
    enum { IMPOSSIBLE = -(1 << 28) };
    int32_t metrics[2][STATES];
    for (size_t s = 0; s < STATES; s++) {
        metrics[0][s] = start == ANY_STATE || s == start ? 0 : IMPOSSIBLE;
    }
    int64_t removed = 0; /* each step takes out state 0's metric, so that none overflows */
    for (size_t step = 0; step < v->n_bits; step++) {
        removed += metrics[step % 2][0];
        advance(v, mother + STREAMS * step, metrics[step % 2], metrics[1 - step % 2],
                v->from_upper + step * STATES);
    }
    for (size_t s = 0; s < STATES; s++) {
        ends[s] = removed + metrics[v->n_bits % 2][s];
    }
}
FADE_KERNEL(search, search_loop, (viterbi * v, const int32_t *mother, size_t start, int64_t *ends),
            (v, mother, start, ends))

/* Reads the last search's path that ends in `state`, and returns where it started. */
static size_t trace_back(const viterbi *v, size_t state, uint8_t *bits)
{
    for (size_t step = v->n_bits; step-- > 0;) {
        bits[step] = state & 1;
        state = state / 2 + (size_t)v->from_upper[step * STATES + state] * BUTTERFLIES;
    }
    return state;
}

static size_t highest(const int64_t *metrics)
{
    size_t best = 0;
    for (size_t s = 1; s < STATES; s++) {
        best = metrics[s] > metrics[best] ? s : best;
    }
    return best;
}

void viterbi_decode(viterbi *v, const int32_t *mother, uint8_t *bits)
{
    int64_t bounds[STATES], ends[STATES], best = INT64_MIN;
    search(v, mother, ANY_STATE, bounds);
    size_t state = highest(bounds);
    if (trace_back(v, state, bits) == state) {
        return;
    }
    for (; bounds[state] > best; state = highest(bounds)) {
        search(v, mother, state, ends);
        if (ends[state] > best) {
            best = ends[state];
            trace_back(v, state, bits);
        }
        bounds[state] = INT64_MIN;
    }
}
