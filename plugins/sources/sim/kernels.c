/* The loops that combine rows. */
#include "kernels.h"

#include <fadescope/vector.h>

/* fade_vec_product rounds otherwise, and a seed must keep giving the same samples. */
FADE_INLINE fade_vec product(fade_vec a, fade_vec b)
{
    return a * FADE_SHUFFLE(b, b, (0, 0, 2, 2), (0, 0, 2, 2, 4, 4, 6, 6)) +
           fade_vec_times_j(a * FADE_SHUFFLE(b, b, (1, 1, 3, 3), (1, 1, 3, 3, 5, 5, 7, 7)));
}

FADE_INLINE void multiply_loop(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n)
{
    size_t i = 0;
    for (; i + FADE_CF_LANES <= n; i += FADE_CF_LANES) {
        fade_vec_store(out + i, product(fade_vec_load(a + i), fade_vec_load(b + i)));
    }
    for (; i < n; i++) {
        out[i] = a[i] * b[i];
    }
}
FADE_VECTOR_KERNEL(sim_multiply, multiply_loop,
                   (fade_cf * out, const fade_cf *a, const fade_cf *b, size_t n), (out, a, b, n))

/* The gains' real and imaginary parts sum apart, which leaves no shuffle in the inner loop. */
FADE_INLINE void combine_loop(fade_cf *out, sim_rows rows, const fade_cf *gains,
                              const fade_cf *factor, size_t n)
{
    enum { VECTORS = 4 };
    for (size_t i = 0; i < sim_padded(n); i += VECTORS * FADE_CF_LANES) {
        fade_vec by_re[VECTORS] = {{0}}, by_im[VECTORS] = {{0}};
        for (size_t j = 0; j < rows.count; j++) {
            const fade_vec *row = (const fade_vec *)(rows.first + j * rows.stride + i);
            for (size_t v = 0; v < VECTORS; v++) {
                by_re[v] += crealf(gains[j]) * row[v];
                by_im[v] += cimagf(gains[j]) * row[v];
            }
        }
        for (size_t v = 0; v < VECTORS; v++) {
            const fade_vec sum = by_re[v] + fade_vec_times_j(by_im[v]);
            ((fade_vec *)(out + i))[v] +=
                factor ? product(sum, ((const fade_vec *)(factor + i))[v]) : sum;
        }
    }
}
FADE_VECTOR_KERNEL(sim_combine, combine_loop,
                   (fade_cf * out, sim_rows rows, const fade_cf *gains, const fade_cf *factor,
                    size_t n),
                   (out, rows, gains, factor, n))

FADE_INLINE void blend_loop(fade_cf *restrict out, sim_rows factors, const fade_cf *rows,
                            size_t stride, const float *weights)
{
    const size_t n = factors.stride;
    const float w0 = weights[0], w1 = weights[1], w2 = weights[2], w3 = weights[3];
    for (size_t t = 0; t < factors.count; t++, rows += stride) {
        for (size_t i = 0; i < n; i += FADE_CF_LANES) {
            const fade_vec sum = w0 * fade_vec_load(rows + i) + w1 * fade_vec_load(rows + n + i) +
                                 w2 * fade_vec_load(rows + 2 * n + i) +
                                 w3 * fade_vec_load(rows + 3 * n + i);
            fade_vec term = product(fade_vec_load(factors.first + t * n + i), sum);
            if (t > 0) {
                term += *(fade_vec *)(out + i);
            }
            *(fade_vec *)(out + i) = term;
        }
    }
}
FADE_VECTOR_KERNEL(sim_blend, blend_loop,
                   (fade_cf * out, sim_rows factors, const fade_cf *rows, size_t stride,
                    const float *weights),
                   (out, factors, rows, stride, weights))

FADE_INLINE void scaled_loop(fade_cf *restrict sums, const fade_cf *values, float weight, size_t n)
{
    float *out = (float *)sums;
    const float *in = (const float *)values;
    for (size_t i = 0; i < 2 * n; i++) {
        out[i] += weight * in[i];
    }
}
FADE_VECTOR_KERNEL(sim_add_scaled, scaled_loop,
                   (fade_cf * out, const fade_cf *in, float weight, size_t n), (out, in, weight, n))

FADE_INLINE void weigh_loop(fade_cf *restrict sums, const fade_cf *values, const float *weights,
                            size_t n, bool add)
{
    float *out = (float *)sums;
    const float *in = (const float *)values;
    for (size_t i = 0; i < 2 * n; i++) {
        out[i] = add ? out[i] + weights[i] * in[i] : weights[i] * in[i];
    }
}
FADE_VECTOR_KERNEL(sim_weigh, weigh_loop,
                   (fade_cf * out, const fade_cf *in, const float *weights, size_t n, bool add),
                   (out, in, weights, n, add))
