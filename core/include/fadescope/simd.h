/* One loop, compiled for several instruction sets and picked at run time. */
#ifndef FADESCOPE_SIMD_H
#define FADESCOPE_SIMD_H

#include <fadescope/base.h>

typedef enum { FADE_SIMD_PORTABLE = 0, FADE_SIMD_AVX2 = 1, FADE_SIMD_AVX512 = 2 } fade_simd;

/* The best that this processor has, lowered by FADESCOPE_SIMD=portable|avx2. */
FADE_EXPORT fade_simd fade_simd_level(void);
/* Caps the level from now on, so that a test can compare the paths. */
FADE_EXPORT void fade_simd_limit(fade_simd highest);

#define FADE_INLINE static inline __attribute__((always_inline))

/* Defines `static void name parameters`, which runs the FADE_INLINE function `body`:
 *
 *     FADE_KERNEL(scale, scale_loop, (float *x, size_t n), (x, n))
 */
#if defined(__x86_64__)
#define FADE_FOR_AVX2 __attribute__((target("avx2,fma")))
#define FADE_FOR_AVX512 __attribute__((target("avx2,fma,avx512f,avx512vl,avx512bw,avx512dq")))
#define FADE_KERNEL(name, body, parameters, arguments)                                             \
    FADE_WIDE_KERNELS(name, body, parameters, arguments)                                           \
    static void name parameters                                                                    \
    {                                                                                              \
        FADE_DISPATCH(name, body, arguments)                                                       \
    }
#define FADE_WIDE_KERNELS(name, body, parameters, arguments)                                       \
    FADE_FOR_AVX2 static void name##_avx2 parameters                                               \
    {                                                                                              \
        body arguments;                                                                            \
    }                                                                                              \
    FADE_FOR_AVX512 static void name##_avx512 parameters                                           \
    {                                                                                              \
        body arguments;                                                                            \
    }
#define FADE_DISPATCH(name, portable, arguments)                                                   \
    const fade_simd simd_level = fade_simd_level();                                                \
    if (simd_level == FADE_SIMD_AVX512) {                                                          \
        name##_avx512 arguments;                                                                   \
    } else if (simd_level == FADE_SIMD_AVX2) {                                                     \
        name##_avx2 arguments;                                                                     \
    } else {                                                                                       \
        portable arguments;                                                                        \
    }
#else
#define FADE_KERNEL(name, body, parameters, arguments)                                             \
    static void name parameters                                                                    \
    {                                                                                              \
        body arguments;                                                                            \
    }
#endif

#endif
