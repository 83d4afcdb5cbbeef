#include <fadescope/simd.h>

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static fade_simd available;
static _Atomic fade_simd level;

__attribute__((constructor)) static void detect(void)
{
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                          __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq");
        available = wide ? FADE_SIMD_AVX512 : FADE_SIMD_AVX2;
    }
#endif
    const char *asked = getenv("FADESCOPE_SIMD");
    if (asked && strcmp(asked, "portable") == 0) {
        available = FADE_SIMD_PORTABLE;
    } else if (asked && strcmp(asked, "avx2") == 0 && available > FADE_SIMD_AVX2) {
        available = FADE_SIMD_AVX2;
    }
    level = available;
}

fade_simd fade_simd_level(void)
{
    return atomic_load_explicit(&level, memory_order_relaxed);
}

void fade_simd_limit(fade_simd highest)
{
    level = highest < available ? highest : available;
}
