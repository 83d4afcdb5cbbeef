#include "row_loops.h"
#include "rows.h"

FADE_VECTOR_KERNEL(combine_narrow, combine_loop,
                   (fade_cf * out, const fade_cf *base, const fade_cf *coefs, size_t coef_stride,
                    const fade_cf *rows, size_t m, size_t k, size_t n),
                   (out, base, coefs, coef_stride, rows, m, k, n))
FADE_VECTOR_KERNEL(correlate_narrow, correlate_loop,
                   (fade_cf * with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                    const fade_cf *y, size_t k, size_t n),
                   (with_x, with_y, rows, x, y, k, n))
