/* The vector loops. A real factor is stored twice, once for I and once for Q. */
#ifndef AVERAGE_ROWS_H
#define AVERAGE_ROWS_H

#include <fadescope/base.h>

/* Where a subcarrier lies between two entries of a row. */
typedef struct {
    const uint32_t *below, *above;
    const fade_cf *share; /* of `above`, stored twice */
} row_places;

/* out = the sum of weights[i] * rows[i], for at least one term. */
void rows_combine(fade_cf *out, const fade_cf *const *rows, const float *weights, size_t n_terms,
                  size_t n);
/* `out` may be `x`. */
void rows_scale(fade_cf *out, const fade_cf *x, const fade_cf *factors, size_t n);
void rows_multiply(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n);
void rows_interpolate(fade_cf *out, const fade_cf *row, const row_places *places, size_t n);

#endif
