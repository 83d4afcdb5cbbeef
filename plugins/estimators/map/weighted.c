#include "weighted.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

enum {
    MAX_COLUMNS = 256,   /* the cost grows with the cube; what is left out gets the flat prior */
    MAX_AGE_FRAMES = 16, /* spreads the cost of an update, which is that of several frames */
    /* Address space, of which a small grid touches little. */
    POOL_BYTES = 32 << 20,
    SCRATCH_BYTES = 96 << 20,
};

/* The rest's power falls by at most 9 dB a step, so ten steps span single precision. Where the
 * pilots see it at -20 dB it is as good as zero. */
enum { MAX_SCORING_STEPS = 10, LONGEST_SCORING_STEP = 8 };
#define NEGLIGIBLE_SNR 0.01

static const fade_cf one = 1, zero = 0;

bool map_weighted_init(map_weighted *w, const fade_layout *layout, fade_arena *arena)
{
    map_profile_init(&w->profile, layout, arena);
    return !arena->failed && pool_reserve(&w->pool, POOL_BYTES) &&
           pool_reserve(&w->scratch, SCRATCH_BYTES);
}

void map_weighted_free(map_weighted *w)
{
    pool_release(&w->pool);
    pool_release(&w->scratch);
}

void map_weighted_reset(map_weighted *w)
{
    map_profile_reset(&w->profile);
    w->plan_serial = w->n_frames = 0;
}

/* Fills `planar`, [column][real, imaginary][stride], with the strongest products of a time
 * eigenvector and a component, as unknowns. Returns how many. */
static size_t list_products(const map_solver *s, const map_components *c, size_t most,
                            memory_pool scratch, float *planar)
{
    float *time_powers = pool_take(&scratch, s->n_time, sizeof *time_powers);
    size_t *taken = pool_take(&scratch, s->n_time, sizeof *taken), count = 0;
    if (scratch.failed) {
        return 0;
    }
    for (size_t at = 0; at < s->time->span.count * s->n_time; at++) {
        time_powers[at % s->n_time] += s->at_symbols[at] * s->at_symbols[at];
    }
    for (; count < most; count++, planar += 2 * s->stride) {
        size_t best = 0;
        float largest = 0;
        for (size_t i = 0; i < s->n_time; i++) {
            if (taken[i] < c->count && time_powers[i] * c->shares[taken[i]] > largest) {
                largest = time_powers[i] * c->shares[taken[i]];
                best = i;
            }
        }
        if (largest == 0) {
            break;
        }
        const fade_cf *vector = c->vectors + taken[best]++ * s->freq->basis.rank;
        for (size_t j = 0; j < s->keep[best]; j++) {
            planar[s->offsets[best] + j] = crealf(vector[j]);
            planar[s->stride + s->offsets[best] + j] = cimagf(vector[j]);
        }
    }
    return count;
}

static void interleave(fade_cf *out, const float *planar, size_t n_rows, size_t stride)
{
    for (size_t row = 0; row < n_rows; row++, out += stride, planar += 2 * stride) {
        for (size_t m = 0; m < stride; m++) {
            out[m] = CMPLXF(planar[m], planar[stride + m]);
        }
    }
}

/* With the products A in the modes, decomposes A^H Q A, so that any SNR can be solved for at once.
 */
static map_subspace make_subspace(const map_solver *s, const map_components *c, size_t most,
                                  memory_pool *pool, memory_pool scratch)
{
    const size_t n = s->stride;
    most = map_min(most, s->n_time * c->count);
    float *unknowns = pool_take(&scratch, 2 * most * n, sizeof *unknowns);
    float *modes = pool_take(&scratch, 2 * most * n, sizeof *modes);
    double complex *seen = pool_take(&scratch, most * n, sizeof *seen);
    const size_t count = scratch.failed ? 0 : list_products(s, c, most, scratch, unknowns);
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
    interleave(products, modes, count, n);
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

void map_weighted_update(map_weighted *w, const map_plan *plan, const map_centre *centre)
{
    /* At first, whenever the profile has a quarter more frames. */
    const uint64_t age = w->profile.n_frames - w->n_frames;
    if (plan->serial == w->plan_serial && centre->delay_s == w->delay_s && 4 * age <= w->n_frames &&
        age < MAX_AGE_FRAMES) {
        return;
    }
    w->plan_serial = plan->serial;
    w->delay_s = centre->delay_s;
    w->n_frames = w->profile.n_frames;
    w->pool.used = 0;
    w->pool.failed = false;
    w->subspaces = pool_take(&w->pool, plan->n_solvers, sizeof *w->subspaces);
    /* Each solver gets an even share of the pool, of which the columns may take half. */
    const size_t room = POOL_BYTES / 2 / plan->n_solvers / sizeof(fade_cf);
    memory_pool scratch = w->scratch;
    map_components components = {0};
    for (size_t i = 0; w->subspaces && i < plan->n_solvers; i++) {
        const map_solver *s = &plan->solvers[i];
        if (i == 0 || s->freq != s[-1].freq) {
            scratch = w->scratch;
            components = map_profile_components(&w->profile, s->freq, centre, &scratch);
        }
        w->subspaces[i] = make_subspace(s, &components, map_min(MAX_COLUMNS, room / s->stride),
                                        &w->pool, scratch);
    }
}

/* One antenna pair, in a solver's modes. */
typedef struct {
    const map_solver *solver;
    const map_subspace *space;
    fade_cf *modes, *fit; /* [stride]; the modes become what the fit leaves */
    float *variances;     /* [stride]: the fit's, over the noise power */
    fade_cf *amplitudes;  /* [column] */
} link_fit;

static void fit_components(const link_fit *f, double ridge)
{
    const map_subspace *space = f->space;
    const size_t n = f->solver->stride;
    memset(f->variances, 0, n * sizeof *f->variances);
    for (size_t k = 0; k < space->count; k++) {
        const float factor = (float)(1 / (space->gains[k] + ridge));
        f->amplitudes[k] = factor * fade_dot(f->modes, space->columns + k * n, n);
        map_add(f->variances, space->powers + k * n, factor, n);
    }
    cblas_cgemv(CblasColMajor, CblasNoTrans, (int)n, (int)space->count, &one, space->columns,
                (int)n, f->amplitudes, 1, &zero, f->fit, 1);
}

/* The maximum-likelihood power p of the channel that the fit leaves, over the noise v, by Fisher
 * scoring. A mode of gain q and leverage h leaves (p q + v) q (1 - h) on average. It comes down
 * from the whole channel's power in short steps, so as to stop at what only the weak modes show. */
static float rest_snr(const link_fit *f, double ridge, double noise_lin)
{
    const float *gains = f->solver->gains, *rest = (const float *)f->modes;
    const float scale = (float)(1 / sqrt(noise_lin));
    double snr = 1 / ridge;
    for (int step = 0; step < MAX_SCORING_STEPS; step++) {
        const float assumed = (float)(1 / snr);
        float excess = 0, information = 0;
#pragma omp simd reduction(+ : excess, information)
        for (size_t m = 0; m < f->solver->stride; m++) {
            const float weight = 1 / (gains[m] + assumed), left = 1 - gains[m] * f->variances[m];
            const float re = scale * weight * rest[2 * m], im = scale * weight * rest[2 * m + 1];
            const float expected = weight * weight * gains[m] * (left > 0 ? left : 0);
            excess += re * re + im * im - expected;
            information += expected * gains[m];
        }
        const double before = snr;
        snr = fmax(fmin(excess / information, before), before / LONGEST_SCORING_STEP);
        if (snr > before / 2 || snr * f->solver->gain_max < NEGLIGIBLE_SNR) {
            break;
        }
    }
    return (float)snr;
}

/* Overwrites the flat estimate in `out`. */
static void shrink_link(const link_fit *f, double ridge, double noise_lin, float *out)
{
    const map_solver *s = f->solver;
    fit_components(f, ridge);
    for (size_t m = 0; m < s->stride; m++) {
        f->modes[m] -= s->gains[m] * f->fit[m];
    }
    const float rest_ridge = 1 / rest_snr(f, ridge, noise_lin);
    for (size_t m = 0; m < s->stride; m++) {
        const fade_cf sum = f->fit[m] + f->modes[m] * (1 / (s->gains[m] + rest_ridge));
        out[m] = crealf(sum);
        out[s->stride + m] = cimagf(sum);
    }
}

void map_weighted_shrink(const map_weighted *w, const map_plan *plan, const map_solver *s,
                         const double *ridges, const map_receiver *receivers)
{
    const size_t n_rx = w->profile.layout->n_rx, n = s->stride;
    map_shrink(plan, s, 0, n_rx, ridges);
    link_fit f = {.solver = s, .space = w->subspaces ? &w->subspaces[s - plan->solvers] : NULL};
    if (!f.space || f.space->count == 0) {
        return;
    }
    memory_pool scratch = w->scratch;
    f.modes = pool_take(&scratch, n, sizeof *f.modes);
    f.fit = pool_take(&scratch, n, sizeof *f.fit);
    f.variances = pool_take(&scratch, n, sizeof *f.variances);
    f.amplitudes = pool_take(&scratch, f.space->count + 1, sizeof *f.amplitudes);
    for (size_t rx = 0; rx < n_rx && !scratch.failed; rx++) {
        if (isfinite(ridges[rx]) && receivers[rx].noise_lin > 0) {
            interleave(f.modes, s->modes + 2 * rx * n, 1, n);
            shrink_link(&f, map_usable_ridge(s, ridges[rx]), receivers[rx].noise_lin,
                        plan->shrunk + 2 * rx * n);
        }
    }
}
