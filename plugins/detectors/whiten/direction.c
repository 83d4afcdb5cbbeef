/* The interferer's direction at each element: the vector that the weights cancel. */
#include "fields.h"
#include "tile.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Each multiplies the error by the ratio of the two least eigenvalues, which is small whenever
 * there is an interferer to find. */
enum { INVERSE_ITERATIONS = 3 };

/* w and x are the patent's orthogonal pair of combiners. */
static void orthogonal_pair(tile *t)
{
    fade_cf *x = t->direction;
    basis_expand(&t->channel_basis, &t->scratch, t->weights + t->channel_basis.rank, x);
    basis_expand(&t->channel_basis, &t->scratch, t->weights, x + t->size);
    cblas_csscal((int)t->size, -1, x + t->size, 1);
    field_normalise(x, 2, t->size, t->reals);
}

/* Entry (i, j) of every element's matrix, for i <= j. */
static fade_cf *entry(const tile *t, size_t i, size_t j)
{
    return t->fields + (j * (j + 1) / 2 + i) * t->size;
}

/* Q^-2, from the factor that tile_weights left. */
static bool squared_inverse(tile *t)
{
    const size_t n = (size_t)t->n_rx * t->channel_basis.rank, order = t->product_basis.rank + n;
    const fade_cf one = 1, zero = 0;
    fade_cf *corner = t->normal + t->product_basis.rank * (order + 1);
    if (LAPACKE_cpotri_work(LAPACK_COL_MAJOR, 'U', (int)n, corner, (int)order) != 0) {
        return false;
    }
    for (size_t column = 0; column < n; column++) {
        for (size_t row = column + 1; row < n; row++) {
            corner[column * order + row] = conjf(corner[row * order + column]);
        }
    }
    cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)n, (int)n, (int)n, &one, corner,
                (int)order, corner, (int)order, &zero, t->squared, (int)n);
    return true;
}

/* C = the sum over all eigenvectors of Q of w w^H / eigenvalue^2, scaled to unit trace. */
static void weight_scatter(tile *t)
{
    const size_t rank = t->channel_basis.rank, n = t->n_rx * rank;
    float *scale = t->reals;
    memset(scale, 0, t->size * sizeof *scale);
    for (size_t j = 0; j < t->n_rx; j++) {
        for (size_t i = 0; i <= j; i++) {
            basis_diagonal(&t->channel_basis, &t->scratch, t->squared + (j * n + i) * rank, n,
                           entry(t, i, j));
        }
        cblas_saxpy((int)t->size, 1, (const float *)entry(t, j, j), 2, scale, 1);
    }
    for (size_t e = 0; e < t->size; e++) {
        scale[e] = 1 / (fabsf(scale[e]) + 1e-30F);
    }
    for (size_t i = 0; i < t->n_rx * (t->n_rx + 1) / 2; i++) {
        field_scale(t->fields + i * t->size, scale, t->size);
    }
}

/* Leaves the reciprocal of a diagonal entry's root both there and in `scale`. The ridge outweighs
 * rounding errors and moves no eigenvector. */
static void take_pivot(fade_cf *restrict diagonal, float *restrict scale, size_t n)
{
    for (size_t e = 0; e < n; e++) {
        scale[e] = 1 / sqrtf(fabsf(crealf(diagonal[e])) + 1e-5F);
        diagonal[e] = scale[e];
    }
}

/* C = R^H R at all elements at once; a LAPACK call for each would cost more than all the rest. */
static void factorise(tile *t)
{
    for (size_t i = 0; i < t->n_rx; i++) {
        for (size_t j = i; j < t->n_rx; j++) {
            for (size_t k = 0; k < i; k++) {
                field_add_inner(entry(t, i, j), -1, entry(t, k, i), entry(t, k, j), t->size);
            }
            if (j == i) {
                take_pivot(entry(t, i, i), t->reals, t->size);
            } else {
                field_scale(entry(t, i, j), t->reals, t->size);
            }
        }
    }
}

static void apply_pivot(tile *t, size_t i)
{
    const fade_cf *restrict pivot = entry(t, i, i);
    fade_cf *restrict x = t->direction + i * t->size;
    for (size_t e = 0; e < t->size; e++) {
        x[e] *= crealf(pivot[e]);
    }
}

static void solve(tile *t)
{
    const size_t n = t->size;
    fade_cf *x = t->direction;
    for (size_t i = 0; i < t->n_rx; i++) {
        for (size_t k = 0; k < i; k++) {
            field_add_inner(x + i * n, -1, entry(t, k, i), x + k * n, n);
        }
        apply_pivot(t, i);
    }
    for (size_t i = t->n_rx; i-- > 0;) {
        for (size_t k = i + 1; k < t->n_rx; k++) {
            field_add_product(x + i * n, -1, entry(t, i, k), x + k * n, n);
        }
        apply_pivot(t, i);
    }
}

/* w^T x = 0 for every good w, so conj(x) is the vector that C shrinks most. */
static void least_weighted_direction(tile *t)
{
    weight_scatter(t);
    factorise(t);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        const fade_cf start = tile_generic_entry(rx);
        for (size_t e = 0; e < t->size; e++) {
            t->direction[rx * t->size + e] = start;
        }
    }
    for (int i = 0; i < INVERSE_ITERATIONS; i++) {
        solve(t);
        field_normalise(t->direction, t->n_rx, t->size, t->reals);
    }
    cblas_sscal((int)(t->n_rx * t->size), -1, (float *)t->direction + 1, 2);
}

bool tile_direction(tile *t)
{
    if (t->n_rx == 1) {
        memset(t->direction, 0, t->size * sizeof *t->direction);
    } else if (t->n_rx == 2) {
        orthogonal_pair(t);
    } else if (squared_inverse(t)) {
        least_weighted_direction(t);
    } else {
        return false;
    }
    return true;
}
