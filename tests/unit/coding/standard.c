#include "standard.h"

#include <stdbool.h>

enum { COLUMNS = 32, MAX_CELLS = STANDARD_MAX_BITS + COLUMNS, DUMMY = 2 };

static const uint8_t convolutional_columns[COLUMNS] = {1,  17, 9,  25, 5,  21, 13, 29, 3,  19, 11,
                                                       27, 7,  23, 15, 31, 0,  16, 8,  24, 4,  20,
                                                       12, 28, 2,  18, 10, 26, 6,  22, 14, 30};
static const uint8_t turbo_columns[COLUMNS] = {0,  16, 8,  24, 4,  20, 12, 28, 2,  18, 10,
                                               26, 6,  22, 14, 30, 1,  17, 9,  25, 5,  21,
                                               13, 29, 3,  19, 11, 27, 7,  23, 15, 31};

/* Writes every `stride`-th entry of `out`, and returns the number of cells. */
static size_t interleave(const uint8_t *stream, size_t length, const uint8_t *columns, bool shifted,
                         uint8_t *out, size_t stride)
{
    const size_t rows = (length + COLUMNS - 1) / COLUMNS, cells = rows * COLUMNS;
    uint8_t matrix[MAX_CELLS];
    for (size_t i = 0; i < cells; i++) {
        matrix[i] = i < cells - length ? DUMMY : stream[i - (cells - length)];
    }
    for (size_t column = 0; column < COLUMNS; column++) {
        for (size_t row = 0; row < rows; row++, out += stride) {
            *out = matrix[(row * COLUMNS + columns[column] + shifted) % cells];
        }
    }
    return cells;
}

static void select_bits(const uint8_t *ring, size_t size, size_t start, uint8_t *coded,
                        size_t n_coded)
{
    for (size_t k = 0, j = start; k < n_coded; j = j + 1 < size ? j + 1 : 0) {
        if (ring[j] != DUMMY) {
            coded[k++] = ring[j];
        }
    }
}

void standard_convolutional(const uint8_t *bits, size_t n_bits, uint8_t *coded, size_t n_coded)
{
    static const unsigned generators[3] = {0133, 0171, 0165};
    uint8_t stream[MAX_CELLS] = {0}, ring[3 * MAX_CELLS] = {0};
    size_t size = 0;
    for (size_t i = 0; i < 3; i++) {
        for (size_t k = 0; k < n_bits; k++) {
            stream[k] = 0;
            for (size_t delay = 0; delay <= 6; delay++) {
                stream[k] ^= generators[i] >> (6 - delay) & bits[(k + n_bits - delay) % n_bits];
            }
        }
        size += interleave(stream, n_bits, convolutional_columns, false, ring + size, 1);
    }
    select_bits(ring, size, 0, coded, n_coded);
}

/* x holds n bits. Appends its three tail bits, and gives the n + 3 parity bits. */
static void constituent(uint8_t *x, size_t n, uint8_t *z)
{
    uint8_t d1 = 0, d2 = 0, d3 = 0;
    for (size_t k = 0; k < n + 3; k++) {
        x[k] = k < n ? x[k] : d2 ^ d3;
        const uint8_t fed = x[k] ^ d2 ^ d3;
        z[k] = fed ^ d1 ^ d3;
        d3 = d2;
        d2 = d1;
        d1 = fed;
    }
}

void standard_turbo(const uint8_t *bits, size_t n_bits, size_t f1, size_t f2, uint8_t *coded,
                    size_t n_coded)
{
    const size_t n = n_bits;
    uint8_t x[MAX_CELLS], z[MAX_CELLS], x2[MAX_CELLS], z2[MAX_CELLS], ring[3 * MAX_CELLS] = {0};
    for (size_t i = 0; i < n; i++) {
        x[i] = bits[i];
        x2[i] = bits[(f1 * i + f2 * i * i) % n];
    }
    constituent(x, n, z);
    constituent(x2, n, z2);
    const uint8_t tails[3][4] = {{x[n], z[n + 1], x2[n], z2[n + 1]},
                                 {z[n], x[n + 2], z2[n], x2[n + 2]},
                                 {x[n + 1], z[n + 2], x2[n + 1], z2[n + 2]}};
    for (size_t i = 0; i < 4; i++) {
        x[n + i] = tails[0][i];
        z[n + i] = tails[1][i];
        z2[n + i] = tails[2][i];
    }
    const size_t cells = interleave(x, n + 4, turbo_columns, false, ring, 1);
    interleave(z, n + 4, turbo_columns, false, ring + cells, 2);
    interleave(z2, n + 4, turbo_columns, true, ring + cells + 1, 2);
    select_bits(ring, 3 * cells, 2 * (cells / COLUMNS), coded, n_coded);
}
