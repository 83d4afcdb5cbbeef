/* The encoders of TS 36.212, step by step as its text has them, to check the library's against. */
#ifndef TESTS_CODING_STANDARD_H
#define TESTS_CODING_STANDARD_H

#include <stddef.h>
#include <stdint.h>

enum { STANDARD_MAX_BITS = 6144 };

void standard_convolutional(const uint8_t *bits, size_t n_bits, uint8_t *coded, size_t n_coded);
/* f1 and f2 are the interleaver's coefficients. */
void standard_turbo(const uint8_t *bits, size_t n_bits, size_t f1, size_t f2, uint8_t *coded,
                    size_t n_coded);

#endif
