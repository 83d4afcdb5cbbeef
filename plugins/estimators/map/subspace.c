#include "subspace.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <float.h>
#include <math.h>

/* A narrower window has smaller eigenvalues. They are kept to 20 dB below the plan's least. */
#define TIME_MARGIN 100.0

static const fade_cf one = 1, zero = 0;

/* The eigenvectors of the prior over time, as sums of a solver's own. */
typedef struct {
    size_t count;
    const double *powers; /* [count] */
    double *shares;       /* [count][n_time] */
} time_prior;

/* The coordinate of a table's column along one of the part's eigenvectors. */
static double coordinate(const map_part *part, size_t eigenvector, const float *column,
                         size_t stride)
{
    double sum = 0;
    for (size_t m = 0; m < part->span.count; m++) {
        sum += (double)part->basis.rows[m * part->basis.rank + eigenvector] * column[m * stride];
    }
    return sum / part->basis.values[eigenvector];
}

/* The solver's time vectors are the part's eigenvectors, on a lattice after a rotation. None if the
 * pool is full. */
static time_prior make_time_prior(const map_solver *s, const window_axis *time, memory_pool *pool)
{
    const map_span *span = &s->time->span;
    const window_axis run = {time->at + span->first, span->count, time->width, time->shape};
    const size_t n = s->n_time;
    double *shares = pool_take(pool, n * n, sizeof *shares);
    double *rotation = pool_take(pool, n, sizeof *rotation);
    const size_t bytes = eigenbasis_scratch_bytes(run.n, n);
    const memory_pool scratch = {.base = pool_take(pool, bytes, 1), .size = bytes};
    const double threshold = s->time->basis.values[n - 1] / s->time->basis.values[0] / TIME_MARGIN;
    eigenbasis prior;
    if (pool->failed || !eigenbasis_make(&prior, &run, threshold, n, pool, scratch)) {
        return (time_prior){0};
    }
    for (size_t e = 0; e < n; e++) {
        for (size_t i = 0; i < n; i++) {
            rotation[i] = coordinate(s->time, e, s->at_symbols + i, n);
        }
        for (size_t r = 0; r < prior.rank; r++) {
            cblas_daxpy((int)n, coordinate(s->time, e, prior.rows + r, prior.rank), rotation, 1,
                        shares + r * n, 1);
        }
    }
    return (time_prior){prior.rank, prior.values, shares};
}

/* Fills `planar`, [column][real, imaginary][stride], with the strongest products of a time
 * eigenvector and a component, as unknowns. Returns how many. */
static size_t list_products(const map_solver *s, const window_axis *time, const map_components *c,
                            size_t most, memory_pool scratch, float *planar)
{
    const time_prior prior = make_time_prior(s, time, &scratch);
    size_t *taken = pool_take(&scratch, prior.count, sizeof *taken), count = 0;
    if (scratch.failed || !prior.shares) {
        return 0;
    }
    for (; count < most; count++, planar += 2 * s->stride) {
        size_t best = 0;
        double largest = 0;
        for (size_t r = 0; r < prior.count; r++) {
            if (taken[r] < c->count && prior.powers[r] * c->shares[taken[r]] > largest) {
                largest = prior.powers[r] * c->shares[taken[r]];
                best = r;
            }
        }
        if (largest == 0) {
            break;
        }
        const fade_cf *vector = c->vectors + taken[best]++ * s->freq->basis.rank;
        for (size_t i = 0; i < s->n_time; i++) {
            const float share = (float)prior.shares[best * s->n_time + i];
            for (size_t j = 0; j < s->keep[i]; j++) {
                planar[s->offsets[i] + j] = share * crealf(vector[j]);
                planar[s->stride + s->offsets[i] + j] = share * cimagf(vector[j]);
            }
        }
    }
    return count;
}

void map_interleave(fade_cf *out, const float *planar, size_t n_rows, size_t stride)
{
    for (size_t row = 0; row < n_rows; row++, out += stride, planar += 2 * stride) {
        for (size_t m = 0; m < stride; m++) {
            out[m] = CMPLXF(planar[m], planar[stride + m]);
        }
    }
}

/* With the products A in the modes, decomposes A^H Q A, so that any SNR can be solved for at once.
 */
map_subspace map_subspace_make(const map_solver *s, const window_axis *time,
                               const map_components *c, size_t most, memory_pool *pool,
                               memory_pool scratch)
{
    const size_t n = s->stride;
    most = map_min(most, s->n_time * c->count);
    float *unknowns = pool_take(&scratch, 2 * most * n, sizeof *unknowns);
    float *modes = pool_take(&scratch, 2 * most * n, sizeof *modes);
    double complex *seen = pool_take(&scratch, most * n, sizeof *seen);
    const size_t count = scratch.failed ? 0 : list_products(s, time, c, most, scratch, unknowns);
    const hermitian_eigen e = hermitian_eigen_take(&scratch, count);
    fade_cf *rotation = pool_take(&scratch, count * count, sizeof *rotation);
    map_subspace result = {.columns = pool_take(pool, count * n, sizeof(fade_cf))};
    result.powers = pool_take(pool, count * n, sizeof(float));
    result.gains = pool_take(pool, count, sizeof(float));
    if (count == 0 || pool->failed || scratch.failed) {
        return result;
    }
    map_change_basis(s, &s->to_modes, unknowns, modes, count);
    fade_cf *products = (fade_cf *)unknowns;
    map_interleave(products, modes, count, n);
    /* In double, since at a high SNR gains 100 dB below the largest still count. */
    for (size_t column = 0; column < count; column++) {
        for (size_t m = 0; m < n; m++) {
            seen[column * n + m] = sqrtf(s->gains[m]) * products[column * n + m];
        }
    }
    cblas_zherk(CblasColMajor, CblasUpper, CblasConjTrans, (int)count, (int)n, 1, seen, (int)n, 0,
                e.matrix, (int)count);
    /* The pilots see nothing of a column whose gain is under a thousandth of any ridge. */
    result.count = hermitian_eigen_solve(&e, 1e-3 * map_usable_ridge(s, 0), FLT_MAX);
    for (size_t i = 0; i < result.count * count; i++) {
        rotation[i] = (fade_cf)e.vectors[i];
        result.gains[i / count] = (float)e.values[i / count];
    }
    cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)n, (int)result.count, (int)count,
                &one, products, (int)n, rotation, (int)count, &zero, result.columns, (int)n);
    for (size_t i = 0; i < count * n; i++) {
        result.powers[i] = fade_power(result.columns[i]);
    }
    return result;
}

double map_subspace_log_likelihood(const map_solver *s, const map_subspace *space,
                                   const map_levels *levels, size_t n_rx, memory_pool scratch)
{
    fade_cf *modes = pool_take(&scratch, s->stride, sizeof *modes);
    double sum = 0;
    for (size_t rx = 0; modes && rx < n_rx; rx++) {
        const double ridge = map_usable_ridge(s, levels->ridges[s->tx * n_rx + rx]);
        const double noise_lin = levels->now[rx].noise_lin;
        map_interleave(modes, s->modes + 2 * rx * s->stride, 1, s->stride);
        for (size_t k = 0; noise_lin > 0 && k < space->count; k++) {
            const double size = cabs(fade_dot(modes, space->columns + k * s->stride, s->stride));
            sum += size * size / ((space->gains[k] + ridge) * noise_lin) -
                   log1p(space->gains[k] / ridge);
        }
    }
    return sum;
}
