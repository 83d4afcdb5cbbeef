/* TS 36.212 5.1.4. Each stream is written by rows into 32 columns, after enough dummy bits to fill
 * the last row, and is read by permuted columns. */
#include "internal.h"

enum { COLUMNS = 32 };

static size_t count_rows(size_t n_positions)
{
    return (n_positions + COLUMNS - 1) / COLUMNS;
}

/* The cell that is read k-th. The turbo code's column order is the 5-bit reversal. */
static size_t cell_read(size_t k, size_t rows)
{
    const size_t c = k / rows;
    const size_t column = (c & 1) << 4 | (c & 2) << 2 | (c & 4) | (c & 8) >> 2 | (c & 16) >> 4;
    return k % rows * COLUMNS + column;
}

/* Appends the cell's bit, unless it is a dummy. */
static uint32_t *append(uint32_t *order, size_t cell, size_t stream, size_t n_positions)
{
    const size_t dummies = count_rows(n_positions) * COLUMNS - n_positions;
    if (cell >= dummies) {
        *order++ = (uint32_t)((cell - dummies) * STREAMS + stream);
    }
    return order;
}

void rate_match_convolutional(size_t n_positions, uint32_t *order)
{
    const size_t rows = count_rows(n_positions);
    for (size_t stream = 0; stream < STREAMS; stream++) {
        for (size_t k = 0; k < rows * COLUMNS; k++) {
            /* This code reads the odd columns first. */
            order = append(order, cell_read(k, rows) ^ 1, stream, n_positions);
        }
    }
}

/* Redundancy version 0, which starts two columns into the systematic bits. */
void rate_match_turbo(size_t n_positions, uint32_t *order)
{
    const size_t rows = count_rows(n_positions), cells = rows * COLUMNS, start = 2 * rows;
    for (size_t k = start; k < cells; k++) {
        order = append(order, cell_read(k, rows), 0, n_positions);
    }
    for (size_t k = 0; k < cells; k++) {
        order = append(order, cell_read(k, rows), 1, n_positions);
        order = append(order, (cell_read(k, rows) + 1) % cells, 2, n_positions);
    }
    for (size_t k = 0; k < start; k++) {
        order = append(order, cell_read(k, rows), 0, n_positions);
    }
}
