/* Vectors of the machine's own width, for kernels whose shuffles the vectoriser would not find.
 *
 * A fade_vec has FADE_LANES floats: 8 for AVX2, 4 for NEON and SSE2, and 16 for AVX-512 in a kernel
 * that asks for it. A compiler splits a wider vector into moves of single lanes, so a kernel
 * written with these helpers, and with no list of lanes of its own, is fast everywhere. Complex
 * values are interleaved, as in memory. */
#ifndef FADESCOPE_VECTOR_H
#define FADESCOPE_VECTOR_H

#include <fadescope/simd.h>

/* These helpers are always inlined, so no vector crosses a call, and they need no OpenMP flag. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wpsabi"
#pragma GCC diagnostic ignored "-Wunknown-pragmas"

/* Any of these may be read from or written to an array of its elements, at any alignment. */
#define FADE_VECTOR_OF(lanes) __attribute__((vector_size(4 * (lanes)), aligned(4), may_alias))

/* For data whose layout must be the same on every machine. */
typedef float fade_vec4 FADE_VECTOR_OF(4);
typedef uint32_t fade_uvec4 FADE_VECTOR_OF(4);
typedef float fade_vec8 FADE_VECTOR_OF(8);
typedef int32_t fade_ivec8 FADE_VECTOR_OF(8);
typedef uint32_t fade_uvec8 FADE_VECTOR_OF(8);

/* FADE_BY_WIDTH picks one of two lists of lanes, each in brackets. It has none for 16. */
#define FADE_UNBRACKET(...) __VA_ARGS__
#if defined(__x86_64__) && defined(FADE_WIDEST)
#define FADE_LANES 16
#define FADE_EACH_QUARTER(f, ...)                                                                  \
    f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__)
#elif defined(__x86_64__) && !defined(FADE_BASELINE)
#define FADE_LANES 8
#define FADE_EACH_QUARTER(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__)
#define FADE_BY_WIDTH(four, eight) FADE_UNBRACKET eight
#else
#define FADE_LANES 4
#define FADE_EACH_QUARTER(f, ...) f(0, __VA_ARGS__)
#define FADE_BY_WIDTH(four, eight) FADE_UNBRACKET four
#endif
#define FADE_CF_LANES (FADE_LANES / 2) /* complex values in a vector */
#define FADE_MAX_LANES 8               /* of a FADE_VECTOR_KERNEL; pad shared buffers to this */

typedef float fade_vec FADE_VECTOR_OF(FADE_LANES);
typedef int32_t fade_ivec FADE_VECTOR_OF(FADE_LANES); /* a comparison gives -1 or 0 */
typedef uint32_t fade_uvec FADE_VECTOR_OF(FADE_LANES);

#define FADE_SHUFFLE(a, b, four, eight) __builtin_shufflevector(a, b, FADE_BY_WIDTH(four, eight))
/* The same shuffle within each four lanes, which is cheap at any width: 0 to 3 are lanes of a, and
 * 4 to 7 of b. */
#define FADE_SHUFFLE4(a, b, ...)                                                                   \
    __builtin_shufflevector(a, b, FADE_EACH_QUARTER(FADE_QUARTER, __VA_ARGS__))
#define FADE_QUARTER(q, i, j, k, l)                                                                \
    FADE_LANE(q, i), FADE_LANE(q, j), FADE_LANE(q, k), FADE_LANE(q, l)
#define FADE_LANE(q, i) (4 * (q) + (i) % 4 + (i) / 4 * FADE_LANES)
#define FADE_REPEATED(q, ...) __VA_ARGS__

/* As FADE_KERNEL, but `name` is external, and on x86-64 the portable path has 4 lanes. For that the
 * file is compiled a second time with -DFADE_BASELINE, so it may define nothing else that is
 * external, and no struct that it shares may depend on FADE_LANES. */
#if defined(__x86_64__) && defined(FADE_BASELINE)
#define FADE_VECTOR_KERNEL(name, body, parameters, arguments)                                      \
    void name##_baseline parameters;                                                               \
    void name##_baseline parameters                                                                \
    {                                                                                              \
        body arguments;                                                                            \
    }
#elif defined(__x86_64__)
#define FADE_VECTOR_KERNEL(name, body, parameters, arguments)                                      \
    void name##_baseline parameters;                                                               \
    FADE_WIDE_KERNELS(name, body, parameters, arguments)                                           \
    void name parameters                                                                           \
    {                                                                                              \
        FADE_DISPATCH(name, name##_baseline, arguments)                                            \
    }
#else
#define FADE_VECTOR_KERNEL(name, body, parameters, arguments)                                      \
    void name parameters                                                                           \
    {                                                                                              \
        body arguments;                                                                            \
    }
#endif

/* The same, with 16 lanes for AVX-512. The file is compiled a third time, with -DFADE_WIDEST, and
 * all its kernels must be of this kind. */
#if defined(__x86_64__) && defined(FADE_WIDEST)
#define FADE_WIDE_VECTOR_KERNEL(name, body, parameters, arguments)                                 \
    void name##_avx512 parameters;                                                                 \
    FADE_FOR_AVX512 void name##_avx512 parameters                                                  \
    {                                                                                              \
        body arguments;                                                                            \
    }
#elif defined(__x86_64__) && !defined(FADE_BASELINE)
#define FADE_WIDE_VECTOR_KERNEL(name, body, parameters, arguments)                                 \
    void name##_baseline parameters;                                                               \
    void name##_avx512 parameters;                                                                 \
    FADE_FOR_AVX2 static void name##_avx2 parameters                                               \
    {                                                                                              \
        body arguments;                                                                            \
    }                                                                                              \
    void name parameters                                                                           \
    {                                                                                              \
        FADE_DISPATCH(name, name##_baseline, arguments)                                            \
    }
#else
#define FADE_WIDE_VECTOR_KERNEL FADE_VECTOR_KERNEL
#endif

FADE_INLINE fade_vec fade_vec_load(const void *from)
{
    return *(const fade_vec *)from;
}

/* Without `volatile`, gcc loads a value again for each product that it enters, and the loads then
 * set the pace. */
FADE_INLINE fade_vec fade_vec_load_once(const void *from)
{
    return *(const volatile fade_vec *)from;
}

FADE_INLINE void fade_vec_store(void *to, fade_vec x)
{
    *(fade_vec *)to = x;
}

/* x in every lane. */
FADE_INLINE fade_vec fade_vec_of(float x)
{
    const fade_vec first = {x};
    return __builtin_shufflevector(first, first, FADE_EACH_QUARTER(FADE_REPEATED, 0, 0, 0, 0));
}

/* `re` in the even lanes and `im` in the odd ones. */
FADE_INLINE fade_vec fade_vec_of_pair(float re, float im)
{
    return (fade_vec){FADE_EACH_QUARTER(FADE_REPEATED, re, im, re, im)};
}

/* Exchanges each value's real and imaginary parts. */
FADE_INLINE fade_vec fade_vec_swap(fade_vec x)
{
    return FADE_SHUFFLE4(x, x, 1, 0, 3, 2);
}

FADE_INLINE fade_vec fade_vec_times_j(fade_vec x)
{
    return fade_vec_of_pair(-1, 1) * fade_vec_swap(x);
}

/* The complex product. */
FADE_INLINE fade_vec fade_vec_product(fade_vec x, fade_vec y)
{
    return x * FADE_SHUFFLE4(y, y, 0, 0, 2, 2) +
           fade_vec_times_j(x) * FADE_SHUFFLE4(y, y, 1, 1, 3, 3);
}

/* The real and the imaginary parts of the values in a and b. With 8 lanes they come in the order
 * 0 1 4 5 2 3 6 7, which needs no shuffle across a register's halves. */
FADE_INLINE fade_vec fade_vec_reals(fade_vec a, fade_vec b)
{
    return FADE_SHUFFLE4(a, b, 0, 2, 4, 6);
}

FADE_INLINE fade_vec fade_vec_imags(fade_vec a, fade_vec b)
{
    return FADE_SHUFFLE4(a, b, 1, 3, 5, 7);
}

/* The inverse of those two: these give back a, and b. */
FADE_INLINE fade_vec fade_vec_zip_low(fade_vec re, fade_vec im)
{
    return FADE_SHUFFLE4(re, im, 0, 4, 1, 5);
}

FADE_INLINE fade_vec fade_vec_zip_high(fade_vec re, fade_vec im)
{
    return FADE_SHUFFLE4(re, im, 2, 6, 3, 7);
}

/* Both need one operand that is not negative, and no NaN. Then bit patterns compare as the numbers
 * do, which takes one fast instruction. SSE2 has that only for floats. */
FADE_INLINE fade_vec fade_vec_min(fade_vec a, fade_vec b)
{
#if defined(__x86_64__) && FADE_LANES == 4
    return __builtin_ia32_minps(a, b);
#else
    const fade_ivec x = (fade_ivec)a, y = (fade_ivec)b;
    fade_ivec least = {0};
#pragma omp simd
    for (size_t i = 0; i < FADE_LANES; i++) {
        least[i] = x[i] < y[i] ? x[i] : y[i];
    }
    return (fade_vec)least;
#endif
}

FADE_INLINE fade_vec fade_vec_max(fade_vec a, fade_vec b)
{
#if defined(__x86_64__) && FADE_LANES == 4
    return __builtin_ia32_maxps(a, b);
#else
    const fade_ivec x = (fade_ivec)a, y = (fade_ivec)b;
    fade_ivec most = {0};
#pragma omp simd
    for (size_t i = 0; i < FADE_LANES; i++) {
        most[i] = x[i] > y[i] ? x[i] : y[i];
    }
    return (fade_vec)most;
#endif
}

/* Leaves the sum of all the fours of lanes in the first four. */
FADE_INLINE fade_vec fade_vec_fold(fade_vec x)
{
#if FADE_LANES == 16
    x += __builtin_shufflevector(x, x, 8, 9, 10, 11, 12, 13, 14, 15, 0, 1, 2, 3, 4, 5, 6, 7);
    x += __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11);
#elif FADE_LANES == 8
    x += __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3);
#endif
    return x;
}

/* The sum of the complex values. */
FADE_INLINE fade_cf fade_vec_complex_sum(fade_vec x)
{
    x = fade_vec_fold(x);
    x += FADE_SHUFFLE4(x, x, 2, 3, 0, 1);
    return CMPLXF(x[0], x[1]);
}

FADE_INLINE float fade_vec_sum(fade_vec x)
{
    const fade_cf halves = fade_vec_complex_sum(x);
    return crealf(halves) + cimagf(halves);
}

/* The sum of all of `re`, plus j times the sum of all of `im`. */
FADE_INLINE fade_cf fade_vec_sums(fade_vec re, fade_vec im)
{
    fade_vec sum = fade_vec_fold(fade_vec_reals(re, im) + fade_vec_imags(re, im));
    sum += fade_vec_swap(sum);
    return CMPLXF(sum[0], sum[2]);
}

/* The least lane, of lanes that are not negative. */
FADE_INLINE float fade_vec_least(fade_vec x)
{
#if FADE_LANES == 16
    x = fade_vec_min(
        x, __builtin_shufflevector(x, x, 8, 9, 10, 11, 12, 13, 14, 15, 0, 1, 2, 3, 4, 5, 6, 7));
    x = fade_vec_min(
        x, __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11));
#elif FADE_LANES == 8
    x = fade_vec_min(x, __builtin_shufflevector(x, x, 4, 5, 6, 7, 0, 1, 2, 3));
#endif
    x = fade_vec_min(x, FADE_SHUFFLE4(x, x, 2, 3, 0, 1));
    return x[0] < x[1] ? x[0] : x[1];
}

#pragma GCC diagnostic pop

#endif
