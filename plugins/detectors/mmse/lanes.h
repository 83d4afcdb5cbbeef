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
    return (lanes){x, x, x, x, x, x, x, x};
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

/* x where the mask is set, and 0 elsewhere. */
FADE_INLINE lanes lanes_where(int_lanes mask, lanes x)
{
    return (lanes)(mask & (int_lanes)x);
}

/* Both give b where a is NaN. */
FADE_INLINE lanes lanes_min(lanes a, lanes b)
{
    lanes least;
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        least[i] = a[i] < b[i] ? a[i] : b[i];
    }
    return least;
}

FADE_INLINE lanes lanes_max(lanes a, lanes b)
{
    lanes most;
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        most[i] = a[i] > b[i] ? a[i] : b[i];
    }
    return most;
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
