#include "row_loops.h"

FADE_VECTOR_KERNEL(combine_narrow, combine_loop, (const combination *c), (c))
FADE_VECTOR_KERNEL(correlate_narrow, correlate_loop,
                   (fade_cf * with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                    const fade_cf *y, size_t k, size_t n),
                   (with_x, with_y, rows, x, y, k, n))
