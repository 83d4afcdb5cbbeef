#include "line_gram.h"

#include <fadescope/vector.h>

enum { ROWS = 4 }; /* that share a load */

/* Sums the lanes of `straight`, and the even lanes of `crossed` less the odd ones. */
FADE_INLINE fade_cf add_lanes(fade_vec straight, fade_vec crossed)
{
    return fade_vec_complex_sum(
        FADE_SHUFFLE(straight, crossed, (0, 4, 2, 6), (0, 8, 2, 10, 4, 12, 6, 14)) +
        FADE_SHUFFLE(straight, -crossed, (1, 5, 3, 7), (1, 9, 3, 11, 5, 13, 7, 15)));
}

FADE_INLINE void dot_rows(size_t n_rows, const fade_cf *left, const fade_cf *column, size_t width,
                          fade_cf *out)
{
    fade_vec straight[ROWS] = {{0}}, crossed[ROWS] = {{0}};
    const size_t whole = width - width % FADE_CF_LANES;
    for (size_t k = 0; k < whole; k += FADE_CF_LANES) {
        const fade_vec y = *(const fade_vec *)(column + k);
        const fade_vec swapped = fade_vec_swap(y);
#pragma GCC unroll 4
        for (size_t row = 0; row < n_rows; row++) {
            const fade_vec x = *(const fade_vec *)(left + row * width + k);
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
FADE_VECTOR_KERNEL(line_gram_run, gram_loop,
                   (const line_gram *job, fade_cf *scratch, fade_cf *block, size_t stride),
                   (job, scratch, block, stride))
