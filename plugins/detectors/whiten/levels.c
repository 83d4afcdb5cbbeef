/* The disturbance across the interferer's direction and along it. There are about as many unknowns
 * as pilots, so plain residuals read several dB low. A residual over 1 - h, with h the pilot's
 * leverage on its own fit, is the error that would remain had that pilot been left out. */
#include "fields.h"
#include "tile.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#define MIN_FREEDOM 1e-3F /* of 1 - h, which rounding could otherwise turn negative */
/* Single precision's rounding, on a tile of unit power. */
#define MIN_LEVEL_LIN 1e-7F
/* The noise is taken as at least this share of the leave-one-out error. Empirical. */
#define MIN_NOISE_SHARE 0.2F
/* Passes go on while each lowers the error by this factor, 1.5 dB. */
#define USEFUL_FALL 0.7F
enum { MAX_PASSES = 8 };

static const fade_cf one = 1, minus_one = -1, zero = 0;

typedef struct {
    float loo_error; /* the error in predicting a pilot that was left out */
    float noise;     /* the residual, corrected for the degrees of freedom that the fit took */
    float dof_share; /* those, over the number of pilots */
} error_powers;

/* Divides the rows by the Cholesky factor, after which a row's squared length is its leverage. */
static void orthogonalise_rows(tile *t, size_t order, float *lengths)
{
    const int n = (int)t->n_pilots;
    cblas_ctrsm(CblasColMajor, CblasRight, CblasUpper, CblasNoTrans, CblasNonUnit, n, (int)order,
                &one, t->normal, (int)order, t->rows, n);
    field_power(lengths, t->rows, order, t->n_pilots);
}

/* Of each antenna's own MAP fit, under a disturbance of the power given. */
static bool antenna_errors(tile *t, float disturbance, error_powers *errors)
{
    const size_t n = t->n_pilots, rank = t->channel_basis.rank;
    basis_rows(&t->channel_basis, t->pilots, n, t->known, t->rows);
    cblas_cherk(CblasColMajor, CblasUpper, CblasConjTrans, (int)rank, (int)n, 1, t->rows, (int)n, 0,
                t->normal, (int)rank);
    basis_add_prior(&t->channel_basis, fmaxf(disturbance, 1e-4F) / t->signal_share, t->normal,
                    rank);
    if (LAPACKE_cpotrf_work(LAPACK_COL_MAJOR, 'U', (int)rank, t->normal, (int)rank) != 0) {
        return false;
    }
    float *leverages = t->reals, *powers = t->reals + n;
    orthogonalise_rows(t, rank, leverages);
    fade_cf *residuals = t->fields;
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        for (size_t i = 0; i < n; i++) {
            residuals[rx * n + i] = t->received[rx * t->size + t->pilots[i]];
        }
    }
    cblas_cgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, (int)rank, (int)t->n_rx, (int)n, &one,
                t->rows, (int)n, residuals, (int)n, &zero, t->work, (int)rank);
    cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)n, (int)t->n_rx, (int)rank,
                &minus_one, t->rows, (int)n, t->work, (int)rank, &one, residuals, (int)n);
    field_power(powers, residuals, t->n_rx, n);
    float loo_error = 0, seen = 0, freedom = 0;
    for (size_t i = 0; i < n; i++) {
        const float spare = fmaxf(1 - leverages[i], MIN_FREEDOM);
        loo_error += powers[i] / (spare * spare);
        seen += powers[i];
        freedom += spare;
    }
    *errors = (error_powers){fmaxf(loo_error / (float)(n * t->n_rx), MIN_LEVEL_LIN),
                             fmaxf(seen / (freedom * (float)t->n_rx), MIN_LEVEL_LIN),
                             1 - freedom / (float)n};
    return true;
}

/* Of the weighted sum, per unit of |w|^2. Follows tile_weights, whose rows and factor it uses. */
static error_powers weighted_errors(tile *t, float assumed_noise)
{
    const size_t n = t->n_pilots, rank = t->channel_basis.rank, unknowns = t->n_rx * rank;
    const size_t first = t->product_basis.rank, order = first + unknowns;
    float *lengths = t->reals, *gains = t->reals + n;
    fade_cf *residuals = t->fields, *w = t->fields + t->size;
    orthogonalise_rows(t, order, lengths);
    memcpy(t->work, t->weights, unknowns * sizeof *t->work);
    cblas_ctrmv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, (int)unknowns,
                t->normal + first * (order + 1), (int)order, t->work, 1);
    memset(residuals, 0, n * sizeof *residuals);
    cblas_cgemv(CblasColMajor, CblasNoTrans, (int)n, (int)unknowns, &one, t->rows + first * n,
                (int)n, t->work, 1, &one, residuals, 1);
    memset(gains, 0, n * sizeof *gains);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        basis_expand(&t->channel_basis, &t->scratch, t->weights + rx * rank, w);
        for (size_t i = 0; i < n; i++) {
            gains[i] += fade_power(w[t->pilots[i]]);
        }
    }
    float loo_error = 0, seen = 0, gain = 1e-30F, freedom = 1e-30F;
    for (size_t i = 0; i < n; i++) {
        /* The weights cannot move along themselves, so that part is no leverage. */
        const float power = fade_power(residuals[i]);
        const float leverage =
            (lengths[i] - power / t->weights_cost) / ((float)t->n_rx * assumed_noise);
        const float spare = fminf(fmaxf(1 - leverage, MIN_FREEDOM), 1);
        loo_error += power / (spare * spare);
        seen += power;
        gain += gains[i];
        freedom += gains[i] * spare;
    }
    return (error_powers){fmaxf(loo_error / gain, MIN_LEVEL_LIN),
                          fmaxf(seen / freedom, MIN_LEVEL_LIN), 1 - freedom / gain};
}

/* The levels of all directions add up to that of all antennas. */
static void set_levels(tile *t, float noise_eig, float mean)
{
    noise_eig = t->n_rx > 1 ? fminf(fmaxf(noise_eig, t->noise), mean) : mean;
    t->levels.noise_eig = noise_eig;
    t->levels.interference_eig =
        fmaxf((float)t->n_rx * mean - (float)(t->n_rx - 1) * noise_eig, noise_eig);
}

bool tile_fit_pilots(tile *t)
{
    t->n_pilots = 0;
    for (uint32_t i = 0; i < t->size; i++) {
        t->pilots[t->n_pilots] = i;
        t->n_pilots += t->reliability[i] > 0;
    }
    error_powers antenna = {.loo_error = 0.5F};
    /* Without an interferer the error goes on falling. If the passes stopped early, the wanted
     * signal would be the loudest thing left, and would be cancelled. */
    float before = INFINITY;
    for (int pass = 0; pass < 2 || (pass < MAX_PASSES && antenna.loo_error < USEFUL_FALL * before);
         pass++) {
        before = antenna.loo_error;
        if (!antenna_errors(t, before, &antenna)) {
            return false;
        }
    }
    t->levels.predicted = 1 - antenna.loo_error;
    error_powers weighted = antenna;
    if (t->n_rx > 1) {
        const float assumed_noise = tile_weights(t, true);
        if (assumed_noise == 0) {
            return false;
        }
        weighted = weighted_errors(t, assumed_noise);
    }
    set_levels(t, weighted.loo_error, antenna.loo_error);
    t->levels.disturbance = antenna.noise;
    t->levels.dof_share = antenna.dof_share;
    /* With more unknowns than pilots, a fit that assumes no noise leaves none. The error on
     * left-out pilots does not fall with it. */
    t->levels.noise =
        fminf(fmaxf(weighted.noise, weighted.loo_error * MIN_NOISE_SHARE), antenna.noise);
    return isfinite(t->levels.interference_eig);
}

void tile_residual_levels(tile *t)
{
    const size_t n = t->size;
    fade_cf *residuals = t->fields, *along = residuals + t->n_rx * n;
    float total = 0;
    memcpy(residuals, t->received, t->n_rx * n * sizeof *residuals);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        field_add_product(residuals + rx * n, -1, t->channel + rx * n, t->known, n);
        total += field_energy(t->reliability, residuals + rx * n, n);
    }
    const float reliability = cblas_sasum((int)n, t->reliability, 1);
    field_inner(along, t->direction, residuals, t->n_rx, n);
    const float across = total - field_energy(t->reliability, along, n);
    const float mean = fmaxf(total / (reliability * (float)t->n_rx), MIN_LEVEL_LIN);
    const float noise_eig = t->n_rx > 1 ? across / (reliability * (float)(t->n_rx - 1)) : mean;
    set_levels(t, noise_eig, mean);
    t->levels.disturbance = mean;
    t->levels.dof_share = (float)t->channel_basis.rank / reliability;
    t->levels.predicted = 0;
    t->levels.noise = fminf(fmaxf(noise_eig, MIN_LEVEL_LIN), mean);
}
