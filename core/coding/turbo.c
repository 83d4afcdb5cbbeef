/* The turbo code of TS 36.212 5.1.3.2: two recursive encoders, the second behind a permutation. */
#include "turbo_trellis.h"

#include <fadescope/simd.h>

#include <string.h>

enum { MAX_ITERATIONS = 8, TAIL_BITS = 2 * TAIL_STEPS };

/* Its arrays are indexed by slot, the [step][window] order of the trellis. */
typedef struct {
    trellis trellis;
    uint32_t *bit;        /* of the block */
    uint32_t *other_slot; /* where the other decoder has the same bit */
    uint32_t *crc_term;   /* what a 1 here adds to the block's CRC */
} constituent;

struct turbo {
    size_t n_bits;
    uint32_t *permutation;
    constituent halves[2];
    path_metrics *scratch;
};

static size_t slot_of(size_t position, size_t n_bits)
{
    const size_t n_steps = n_bits / WINDOWS;
    return position % n_steps * WINDOWS + position / n_steps;
}

static void allocate_half(constituent *half, size_t n_bits, fade_arena *arena)
{
    half->trellis.n_steps = n_bits / WINDOWS;
    half->trellis.systematic = fade_arena_alloc(arena, n_bits, sizeof(int32_t));
    half->trellis.parity = fade_arena_alloc(arena, n_bits, sizeof(int32_t));
    half->trellis.input = fade_arena_alloc(arena, n_bits, sizeof(int32_t));
    half->trellis.extrinsic = fade_arena_alloc(arena, n_bits, sizeof(int32_t));
    half->bit = fade_arena_alloc(arena, n_bits, sizeof *half->bit);
    half->other_slot = fade_arena_alloc(arena, n_bits, sizeof *half->other_slot);
    half->crc_term = fade_arena_alloc(arena, n_bits, sizeof *half->crc_term);
}

static void link_halves(turbo *t)
{
    constituent *plain = &t->halves[0], *permuted = &t->halves[1];
    uint32_t term = crc_step(FADE_CRC24, 0, 1);
    for (size_t i = t->n_bits; i-- > 0; term = crc_step(FADE_CRC24, term, 0)) {
        plain->crc_term[slot_of(i, t->n_bits)] = term;
    }
    for (size_t i = 0; i < t->n_bits; i++) {
        const uint32_t bit = t->permutation[i];
        const size_t plain_slot = slot_of(bit, t->n_bits), permuted_slot = slot_of(i, t->n_bits);
        plain->bit[plain_slot] = permuted->bit[permuted_slot] = bit;
        plain->other_slot[plain_slot] = (uint32_t)permuted_slot;
        permuted->other_slot[permuted_slot] = (uint32_t)plain_slot;
        permuted->crc_term[permuted_slot] = plain->crc_term[plain_slot];
    }
}

turbo *turbo_create(size_t n_bits, fade_arena *arena)
{
    turbo *t = fade_arena_alloc(arena, 1, sizeof *t);
    if (!t) {
        return NULL;
    }
    t->n_bits = n_bits;
    t->permutation = fade_arena_alloc(arena, n_bits, sizeof *t->permutation);
    t->scratch = fade_arena_alloc(arena, n_bits / WINDOWS + 1, sizeof *t->scratch);
    allocate_half(&t->halves[0], n_bits, arena);
    allocate_half(&t->halves[1], n_bits, arena);
    if (arena->failed) {
        return NULL;
    }
    qpp_permutation(n_bits, t->permutation);
    link_halves(t);
    return t;
}

static void terminate(uint32_t state, uint8_t *tail)
{
    for (size_t i = 0; i < TAIL_STEPS; i++) {
        const uint32_t bit = trellis_feedback(state);
        *tail++ = (uint8_t)bit;
        *tail++ = (uint8_t)trellis_parity(state, bit);
        state = trellis_next(state, bit);
    }
}

void turbo_encode(const turbo *t, const uint8_t *bits, uint8_t *mother)
{
    uint32_t plain = 0, permuted = 0;
    for (size_t i = 0; i < t->n_bits; i++) {
        const uint8_t bit = bits[i], permuted_bit = bits[t->permutation[i]];
        *mother++ = bit;
        *mother++ = (uint8_t)trellis_parity(plain, bit);
        *mother++ = (uint8_t)trellis_parity(permuted, permuted_bit);
        plain = trellis_next(plain, bit);
        permuted = trellis_next(permuted, permuted_bit);
    }
    /* The standard deals the tail bits to the three streams in turn. */
    terminate(plain, mother);
    terminate(permuted, mother + TAIL_BITS);
}

static void load_half(turbo *t, size_t which, const int32_t *mother)
{
    constituent *half = &t->halves[which];
    const size_t n_steps = half->trellis.n_steps;
    for (size_t step = 0, slot = 0; step < n_steps; step++) {
        for (size_t w = 0; w < WINDOWS; w++, slot++) {
            half->trellis.systematic[slot] = mother[STREAMS * half->bit[slot]];
            half->trellis.parity[slot] = mother[STREAMS * (w * n_steps + step) + 1 + which];
        }
    }
    memset(half->trellis.extrinsic, 0, t->n_bits * sizeof(int32_t));
    trellis_start(&half->trellis, mother + STREAMS * t->n_bits + TAIL_BITS * which);
}

/* Runs one decoder on what the other has learnt, and gives the CRC of its decisions. */
FADE_INLINE void iterate_loop(turbo *t, size_t which, uint32_t *crc)
{
    constituent *half = &t->halves[which];
    const int32_t *learnt = t->halves[1 - which].trellis.extrinsic;
    const int32_t *systematic = half->trellis.systematic, *extrinsic = half->trellis.extrinsic;
    const uint32_t *other_slot = half->other_slot, *crc_term = half->crc_term;
    int32_t *input = half->trellis.input;
    const size_t n_bits = t->n_bits;
#pragma omp simd
    for (size_t slot = 0; slot < n_bits; slot++) {
        input[slot] = systematic[slot] + learnt[other_slot[slot]];
    }
    trellis_decode(&half->trellis, t->scratch);
    uint32_t sum = 0;
    for (size_t slot = 0; slot < n_bits; slot++) {
        sum ^= crc_term[slot] & -(uint32_t)(input[slot] + extrinsic[slot] < 0);
    }
    *crc = sum;
}
FADE_KERNEL(iterate, iterate_loop, (turbo * t, size_t which, uint32_t *crc), (t, which, crc))

void turbo_decode(turbo *t, const int32_t *mother, uint8_t *bits)
{
    load_half(t, 0, mother);
    load_half(t, 1, mother);
    size_t which = 1;
    uint32_t crc = 1;
    for (int turn = 0; turn < 2 * MAX_ITERATIONS && crc != 0; turn++) {
        which = 1 - which;
        iterate(t, which, &crc);
    }
    const constituent *half = &t->halves[which];
    for (size_t slot = 0; slot < t->n_bits; slot++) {
        bits[half->bit[slot]] = half->trellis.input[slot] + half->trellis.extrinsic[slot] < 0;
    }
}
