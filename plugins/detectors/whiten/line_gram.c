#include "line_gram.h"

#include <fadescope/simd.h>

typedef float floats __attribute__((vector_size(32), aligned(4), may_alias));
enum { LANES = 4, ROWS = 4 }; /* complex values in a vector; rows that share a load */

/* Sums the lanes of `straight`, and the even lanes of `crossed` less the odd ones. */
FADE_INLINE fade_cf add_lanes(floats straight, floats crossed)
{
    floats sums = __builtin_shufflevector(straight, crossed, 0, 8, 2, 10, 4, 12, 6, 14) +
                  __builtin_shufflevector(straight, -crossed, 1, 9, 3, 11, 5, 13, 7, 15);
    sums += __builtin_shufflevector(sums, sums, 4, 5, 6, 7, 0, 1, 2, 3);
    sums += __builtin_shufflevector(sums, sums, 2, 3, 0, 1, 6, 7, 4, 5);
    return CMPLXF(sums[0], sums[1]);
}

FADE_INLINE void dot_rows(size_t n_rows, const fade_cf *left, const fade_cf *column, size_t width,
                          fade_cf *out)
{
    floats straight[ROWS] = {{0}}, crossed[ROWS] = {{0}};
    const size_t whole = width - width % LANES;
    for (size_t k = 0; k < whole; k += LANES) {
        const floats y = *(const floats *)(column + k);
        const floats swapped = __builtin_shufflevector(y, y, 1, 0, 3, 2, 5, 4, 7, 6);
#pragma GCC unroll 4
        for (size_t row = 0; row < n_rows; row++) {
            const floats x = *(const floats *)(left + row * width + k);
            straight[row] += x * y;
            crossed[row] += x * swapped;
        }
    }
#pragma GCC unroll 4
    for (size_t row = 0; row < n_rows; row++) {
        out[row] = add_lanes(straight[row], crossed[row]);
    }
    for (size_t k = whole; k < width; k++) {
        for (size_t row = 0; row < n_rows; row++) {
            out[row] += conjf(left[row * width + k]) * column[k];
        }
    }
}

FADE_INLINE void gram_loop(const line_gram *job, fade_cf *restrict column, fade_cf *block,
                           size_t stride)
{
    const size_t width = job->width;
    for (size_t j = 0; j < job->n_right; j++, block += stride) {
        for (size_t k = 0; k < width; k++) {
            column[k] = job->line[k] * job->right[j * width + k];
        }
        const size_t n_rows = job->upper ? j + 1 : job->n_left;
        size_t row = 0;
        for (; row + ROWS <= n_rows; row += ROWS) {
            dot_rows(ROWS, job->left + row * width, column, width, block + row);
        }
        if (n_rows & 2) {
            dot_rows(2, job->left + row * width, column, width, block + row);
            row += 2;
        }
        if (n_rows & 1) {
            dot_rows(1, job->left + row * width, column, width, block + row);
        }
    }
}
FADE_KERNEL(gram, gram_loop, (const line_gram *job, fade_cf *column, fade_cf *block, size_t stride),
            (job, column, block, stride))

void line_gram_run(const line_gram *job, fade_cf *scratch, fade_cf *block, size_t stride)
{
    gram(job, scratch, block, stride);
}
