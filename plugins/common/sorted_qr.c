/* R is found as the Cholesky factor of I + H^H H / sigma^2, since Q is not needed. That squares the
 * condition number, hence double precision. The received vector rides along as a last column. */
#include "sorted_qr.h"

#include <fadescope/simd.h>

#include <math.h>

enum { MAX_COLUMNS = MIMO_MAX_LAYERS + 1 };

typedef struct {
    double complex at[MAX_COLUMNS][MAX_COLUMNS];
} hermitian;

FADE_INLINE void form_gram(size_t n, const fade_layout *layout, const fade_cf *channel,
                           const fade_cf *received, double precision, hermitian *gram)
{
    const size_t size = (size_t)layout->n_symbols * layout->n_subcarriers, n_rx = layout->n_rx;
#pragma GCC unroll 5
    for (size_t i = 0; i <= n; i++) {
#pragma GCC unroll 5
        for (size_t j = i; j <= n; j++) {
            gram->at[i][j] = 0;
        }
    }
    for (size_t rx = 0; rx < n_rx; rx++) {
        double complex row[MAX_COLUMNS];
#pragma GCC unroll 5
        for (size_t j = 0; j <= n; j++) {
            row[j] = j < n ? channel[(j * n_rx + rx) * size] : received[rx * size];
#pragma GCC unroll 5
            for (size_t i = 0; i <= j; i++) {
                gram->at[i][j] += conj(row[i]) * row[j];
            }
        }
    }
#pragma GCC unroll 5
    for (size_t i = 0; i <= n; i++) {
        gram->at[i][i] = creal(gram->at[i][i]) * precision + (i < n);
#pragma GCC unroll 5
        for (size_t j = i + 1; j <= n; j++) {
            gram->at[i][j] *= precision;
            gram->at[j][i] = conj(gram->at[i][j]);
        }
    }
}

/* The search needs finite metrics. Only an impulse far above the rest of the frame fails this. */
FADE_INLINE bool fits_single_precision(size_t n, const hermitian *gram)
{
    double trace = 0;
    for (size_t i = 0; i <= n; i++) {
        trace += creal(gram->at[i][i]);
    }
    return trace < 1e13;
}

/* Moves the weakest of the columns that are left to place k. */
FADE_INLINE void pivot(size_t n, size_t k, const hermitian *gram, uint32_t *order)
{
#pragma GCC unroll 4
    for (size_t i = k + 1; i < n; i++) {
        const uint32_t held = order[k], other = order[i];
        const uint32_t weaker = creal(gram->at[other][other]) < creal(gram->at[held][held]);
        order[k] = held ^ ((held ^ other) & -weaker);
        order[i] = other ^ ((held ^ other) & -weaker);
    }
}

FADE_INLINE void factor(size_t n, const fade_layout *layout, const fade_cf *channel,
                        const fade_cf *received, double precision, sorted_qr *out)
{
    hermitian gram;
    form_gram(n, layout, channel, received, precision, &gram);
    if (!fits_single_precision(n, &gram)) {
        *out = (sorted_qr){.layer = {0, 1, 2, 3}, .diagonal = {1, 1, 1, 1}}; /* nothing received */
        return;
    }
    uint32_t order[MAX_COLUMNS] = {0, 1, 2, 3, 4};
    double complex rows[MIMO_MAX_LAYERS][MAX_COLUMNS]; /* by column before sorting */
#pragma GCC unroll 4
    for (size_t k = 0; k < n; k++) {
        pivot(n, k, &gram, order);
        const double power = creal(gram.at[order[k]][order[k]]);
        const double diagonal = sqrt(power > 1 ? power : 1), inverse = 1 / diagonal;
        out->layer[k] = order[k];
        out->diagonal[k] = (float)diagonal;
#pragma GCC unroll 4
        for (size_t j = k + 1; j <= n; j++) {
            const size_t column = order[j];
            rows[k][column] = gram.at[order[k]][column] * inverse;
#pragma GCC unroll 4
            for (size_t i = k + 1; i <= j; i++) {
                const size_t row = order[i];
                gram.at[row][column] -= conj(rows[k][row]) * rows[k][column];
                gram.at[column][row] = conj(gram.at[row][column]);
            }
        }
    }
#pragma GCC unroll 4
    for (size_t k = 0; k < n; k++) {
        out->z[k] = (fade_cf)rows[k][n];
#pragma GCC unroll 4
        for (size_t j = k + 1; j < n; j++) {
            out->above[k][j] = (fade_cf)rows[k][order[j]];
        }
    }
    out->rest = creal(gram.at[n][n]);
}

FADE_INLINE void factor_loop(const fade_layout *layout, const fade_cf *channel,
                             const fade_cf *received, double precision, sorted_qr *out)
{
    if (layout->n_tx == 1) {
        factor(1, layout, channel, received, precision, out);
    } else if (layout->n_tx == 2) {
        factor(2, layout, channel, received, precision, out);
    } else if (layout->n_tx == 3) {
        factor(3, layout, channel, received, precision, out);
    } else {
        factor(4, layout, channel, received, precision, out);
    }
}
FADE_KERNEL(factor_kernel, factor_loop,
            (const fade_layout *layout, const fade_cf *channel, const fade_cf *received,
             double precision, sorted_qr *out),
            (layout, channel, received, precision, out))

void sorted_qr_factorise(const fade_layout *layout, const fade_cf *channel, const fade_cf *received,
                         size_t element, double precision, sorted_qr *out)
{
    factor_kernel(layout, channel + element, received + element, precision, out);
}
