#include "products.h"

#include <fadescope/vector.h>

FADE_INLINE void dot_loop(const fade_cf *a, const fade_cf *b, size_t n, fade_cf *total)
{
    fade_vec straight[2] = {{0}}, crossed[2] = {{0}};
    size_t i = 0;
    for (; i + FADE_LANES <= n; i += FADE_LANES) {
        for (size_t half = 0; half < 2; half++) {
            const fade_vec x = fade_vec_load(a + i + FADE_CF_LANES * half);
            const fade_vec y = fade_vec_load(b + i + FADE_CF_LANES * half);
            straight[half] += x * y;
            crossed[half] += x * fade_vec_swap(y);
        }
    }
    const fade_vec re = straight[0] + straight[1], im = crossed[0] + crossed[1];
    fade_cf sum = 0;
    for (size_t lane = 0; lane < FADE_LANES; lane += 2) {
        sum += CMPLXF(re[lane] + re[lane + 1], im[lane + 1] - im[lane]);
    }
    for (; i < n; i++) {
        sum += a[i] * conjf(b[i]);
    }
    *total = sum;
}
FADE_WIDE_VECTOR_KERNEL(dot_product, dot_loop,
                        (const fade_cf *a, const fade_cf *b, size_t n, fade_cf *total),
                        (a, b, n, total))

/* The last few go through a vector too, so that a value rounds alike wherever it lies. */
FADE_INLINE void multiply_loop(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n)
{
    size_t i = 0;
    for (; i + FADE_CF_LANES <= n; i += FADE_CF_LANES) {
        fade_vec_store(out + i, fade_vec_product(fade_vec_load(a + i), fade_vec_load(b + i)));
    }
    for (; i < n; i++) {
        const fade_vec z = fade_vec_product((fade_vec){crealf(a[i]), cimagf(a[i])},
                                            (fade_vec){crealf(b[i]), cimagf(b[i])});
        out[i] = CMPLXF(z[0], z[1]);
    }
}
FADE_WIDE_VECTOR_KERNEL(fade_multiply, multiply_loop,
                        (fade_cf * out, const fade_cf *a, const fade_cf *b, size_t n),
                        (out, a, b, n))
