/* The parts of a codec. A mother codeword has rate 1/3 and is laid out [position][stream]. */
#ifndef FADESCOPE_CODING_INTERNAL_H
#define FADESCOPE_CODING_INTERNAL_H

#include <fadescope/coding.h>

enum {
    STREAMS = 3,
    MAX_SOFT = 1 << 15, /* the decoders' inputs are integers up to this size */
    MAX_BLOCK_BITS = 6144,
    MAX_CODED_BITS = 1 << 24,
    CONVOLUTIONAL_MIN_BITS = 8,
    TURBO_MIN_BITS = 40,
    TURBO_TAIL_POSITIONS = 4,
};

/* The parity register after one more bit. */
uint32_t crc_step(fade_crc_kind kind, uint32_t parity, uint32_t bit);

/* Lists the mother codeword's STREAMS * n_positions bits in the order that they are sent. */
void rate_match_convolutional(size_t n_positions, uint32_t *order);
void rate_match_turbo(size_t n_positions, uint32_t *order);

typedef struct viterbi viterbi;

void convolutional_encode(const uint8_t *bits, size_t n_bits, uint8_t *mother);
viterbi *viterbi_create(size_t n_bits, fade_arena *arena);
void viterbi_decode(viterbi *v, const int32_t *mother, uint8_t *bits);

/* The largest turbo block of at most n_bits; 0 if there is none. */
size_t qpp_size_at_most(size_t n_bits);
/* The second encoder's input i is bit order[i]. `n_bits` is a turbo block size. */
void qpp_permutation(size_t n_bits, uint32_t *order);

typedef struct turbo turbo;

turbo *turbo_create(size_t n_bits, fade_arena *arena);
void turbo_encode(const turbo *t, const uint8_t *bits, uint8_t *mother);
void turbo_decode(turbo *t, const int32_t *mother, uint8_t *bits);

#endif
