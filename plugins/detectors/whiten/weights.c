/* The MAP weights. With B the channel's basis and D that of a product of two channels, the model is
 *
 *     sum_m s_m B y_m = d D c + noise, with y of unit length.
 *
 * The normal matrix holds c first and y after it. Eliminating c leaves the matrix Q whose least
 * eigenvector is y, and Q's Cholesky factor is the lower right corner of the whole one. */
#include "fields.h"
#include "tile.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Under this, the prior would drown in the rounding errors of single precision. */
#define MIN_ASSUMED_NOISE_LIN 2e-5F

#define TOLERANCE 0.005F      /* of the eigenvalue, between two iterations */
enum { MAX_ITERATIONS = 32 }; /* reached only among nearly equal eigenvalues */

static size_t n_unknowns(const tile *t)
{
    return (size_t)t->n_rx * t->channel_basis.rank;
}

static void normal_from_pilots(tile *t, float gain, size_t order)
{
    const size_t n = t->n_pilots, rank = t->channel_basis.rank;
    basis_rows(&t->product_basis, t->pilots, n, t->known, t->rows);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        basis_rows(&t->channel_basis, t->pilots, n, t->received + rx * t->size,
                   t->rows + (t->product_basis.rank + rx * rank) * n);
    }
    cblas_cherk(CblasColMajor, CblasUpper, CblasConjTrans, (int)order, (int)n, gain, t->rows,
                (int)n, 0, t->normal, (int)order);
}

static void normal_from_grid(tile *t, float gain, size_t order)
{
    const basis *b = &t->channel_basis, *d = &t->product_basis;
    field_weigh(t->fields, gain, t->reliability, t->known, t->known, t->size);
    basis_gram(d, d, &t->scratch, t->fields, true, t->normal, order);
    for (size_t j = 0; j < t->n_rx; j++) {
        const fade_cf *s = t->received + j * t->size;
        fade_cf *column = t->normal + (d->rank + j * b->rank) * order;
        field_weigh(t->fields, gain, t->reliability, t->known, s, t->size);
        basis_gram(d, b, &t->scratch, t->fields, false, column, order);
        for (size_t i = 0; i <= j; i++) {
            field_weigh(t->fields, gain, t->reliability, t->received + i * t->size, s, t->size);
            basis_gram(b, b, &t->scratch, t->fields, i == j, column + d->rank + i * b->rank, order);
        }
    }
}

static bool factorise(tile *t, bool pilots_only, float noise)
{
    const size_t first = t->product_basis.rank, order = first + n_unknowns(t);
    const float gain = 1 / ((float)t->n_rx * noise);
    if (pilots_only) {
        normal_from_pilots(t, gain, order);
    } else {
        normal_from_grid(t, gain, order);
    }
    basis_add_prior(&t->product_basis, 1 / t->signal_share, t->normal, order);
    for (size_t at = first; at < order; at += t->channel_basis.rank) {
        basis_add_prior(&t->channel_basis, 1, t->normal + at * (order + 1), order);
    }
    return LAPACKE_cpotrf_work(LAPACK_COL_MAJOR, 'U', (int)order, t->normal, (int)order) == 0;
}

/* Inverse iteration from the weights that are there. The factor is at hand, so a step costs two
 * triangular solves. It is slow only among nearly equal eigenvalues, whose vectors are all about as
 * good. */
static bool least_eigenvector(tile *t)
{
    const int n = (int)n_unknowns(t), order = (int)t->product_basis.rank + n;
    const fade_cf *corner = t->normal + t->product_basis.rank * ((size_t)order + 1);
    float before = 0, growth = 0;
    for (int i = 0; i < MAX_ITERATIONS && !(fabsf(growth - before) < TOLERANCE * growth); i++) {
        cblas_ctrsv(CblasColMajor, CblasUpper, CblasConjTrans, CblasNonUnit, n, corner, order,
                    t->weights, 1);
        cblas_ctrsv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, n, corner, order,
                    t->weights, 1);
        before = growth;
        growth = sqrtf((float)fade_energy(t->weights, (size_t)n));
        cblas_csscal(n, 1 / growth, t->weights, 1);
    }
    t->weights_cost = 1 / growth;
    return isnormal(t->weights_cost);
}

/* The strongest column of each antenna, in phases that favour no direction. */
static void guess_weights(tile *t)
{
    memset(t->weights, 0, n_unknowns(t) * sizeof *t->weights);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        t->weights[rx * t->channel_basis.rank] = tile_generic_entry(rx);
    }
}

float tile_weights(tile *t, bool pilots_only)
{
    float noise = fmaxf(t->noise, MIN_ASSUMED_NOISE_LIN);
    for (int attempt = 0; attempt < 4; attempt++) {
        if (pilots_only || !isnormal(fade_energy(t->weights, n_unknowns(t)))) {
            guess_weights(t);
        }
        if (factorise(t, pilots_only, noise) && least_eigenvector(t)) {
            return noise;
        }
        noise *= 10;
    }
    return 0;
}
