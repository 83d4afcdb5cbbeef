/* Four complex values in a vector, for the loops that BLAS does slowly at these sizes. */
#ifndef SPARSE_LANES_H
#define SPARSE_LANES_H

#include <fadescope/simd.h>

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));

enum { LANE_VALUES = 4, CHUNK_LANES = 4, CHUNK = CHUNK_LANES * LANE_VALUES };

/* Without `volatile`, gcc loads a value again for each product that it enters, and the loads then
 * set the pace. */
FADE_INLINE lanes lanes_load_once(const fade_cf *from)
{
    return *(const volatile lanes *)from;
}

/* Each value times j. */
FADE_INLINE lanes lanes_turned(lanes x)
{
    const lanes signs = {-1, 1, -1, 1, -1, 1, -1, 1};
    return signs * __builtin_shufflevector(x, x, 1, 0, 3, 2, 5, 4, 7, 6);
}

/* The sum of all of `re`, plus j times the sum of all of `im`. */
FADE_INLINE fade_cf lanes_total(lanes re, lanes im)
{
    lanes sum = __builtin_shufflevector(re, im, 0, 2, 8, 10, 4, 6, 12, 14) +
                __builtin_shufflevector(re, im, 1, 3, 9, 11, 5, 7, 13, 15);
    sum += __builtin_shufflevector(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
    sum += __builtin_shufflevector(sum, sum, 1, 0, 3, 2, 5, 4, 7, 6);
    return CMPLXF(sum[0], sum[2]);
}

/* One chunk of the sum over k of gains[k * gain_stride] times the vector at vectors + k * stride.
 */
FADE_INLINE void lanes_combine(lanes *restrict out, const fade_cf *vectors, size_t stride,
                               const fade_cf *gains, size_t gain_stride, size_t count)
{
    lanes by_re[CHUNK_LANES] = {{0}}, by_im[CHUNK_LANES] = {{0}};
    for (size_t k = 0; k < count; k++) {
        const float *gain = (const float *)(gains + k * gain_stride);
        for (size_t v = 0; v < CHUNK_LANES; v++) {
            const lanes x = lanes_load_once(vectors + k * stride + v * LANE_VALUES);
            by_re[v] += x * gain[0];
            by_im[v] += x * gain[1];
        }
    }
    for (size_t v = 0; v < CHUNK_LANES; v++) {
        out[v] = by_re[v] + lanes_turned(by_im[v]);
    }
}

/* Where the chunk after the one at `first` starts, or n after the last. The last one overlaps its
 * neighbour, so that there is no tail. */
FADE_INLINE size_t next_chunk(size_t first, size_t n)
{
    if (first + CHUNK == n) {
        return n;
    }
    return first + 2 * (size_t)CHUNK <= n ? first + CHUNK : n - CHUNK;
}

#endif
