/* The innermost product of the normal equations. Its matrices have a dozen columns or fewer, where
 * BLAS spends longer on packing them than on multiplying. */
#ifndef WHITEN_LINE_GRAM_H
#define WHITEN_LINE_GRAM_H

#include <fadescope/base.h>

typedef struct {
    const fade_cf *left, *right; /* [n_left or n_right][width] */
    const fade_cf *line;         /* [width] */
    size_t n_left, n_right, width;
    bool upper; /* what lies under the diagonal may be left out */
} line_gram;

/* block = left^H diag(line) right, column-major. `scratch` holds `width` values. */
void line_gram_run(const line_gram *job, fade_cf *scratch, fade_cf *block, size_t stride);

#endif
