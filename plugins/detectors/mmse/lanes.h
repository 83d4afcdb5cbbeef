/* Eight floats as one value, for kernels whose shuffles and masks the vectoriser would not find. */
#ifndef MIMO_LANES_H
#define MIMO_LANES_H

#include <fadescope/simd.h>

#include <string.h>

enum { LANES = 8 };

typedef float lanes __attribute__((vector_size(LANES * sizeof(float)), may_alias));
/* A comparison gives -1 where it holds, and 0 elsewhere. */
typedef int32_t int_lanes __attribute__((vector_size(LANES * sizeof(int32_t)), may_alias));

FADE_INLINE lanes lanes_of(float x)
{
    const lanes first = {x};
    return __builtin_shufflevector(first, first, 0, 0, 0, 0, 0, 0, 0, 0);
}

FADE_INLINE lanes lanes_load(const void *from)
{
    lanes x;
    memcpy(&x, from, sizeof x);
    return x;
}

FADE_INLINE void lanes_store(void *to, lanes x)
{
    memcpy(to, &x, sizeof x);
}

/* Both need one operand that is not negative: then bit patterns compare as the numbers do, and
 * that takes one fast instruction. */
FADE_INLINE lanes lanes_min(lanes a, lanes b)
{
    const int_lanes x = (int_lanes)a, y = (int_lanes)b;
    int_lanes least;
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        least[i] = x[i] < y[i] ? x[i] : y[i];
    }
    return (lanes)least;
}

FADE_INLINE lanes lanes_max(lanes a, lanes b)
{
    const int_lanes x = (int_lanes)a, y = (int_lanes)b;
    int_lanes most;
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        most[i] = x[i] > y[i] ? x[i] : y[i];
    }
    return (lanes)most;
}

FADE_INLINE float lanes_sum(lanes x)
{
    x += __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3);
    x += __builtin_shufflevector(x, x, 2, 3, 0, 1, 6, 7, 4, 5);
    return x[0] + x[1];
}

FADE_INLINE float lanes_least(lanes x)
{
    x = lanes_min(x, __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3));
    x = lanes_min(x, __builtin_shufflevector(x, x, 2, 3, 0, 1, 6, 7, 4, 5));
    return x[0] < x[1] ? x[0] : x[1];
}

#endif
