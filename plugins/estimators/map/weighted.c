#include "weighted.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <math.h>
#include <string.h>

enum {
    MAX_COLUMNS = 256,   /* the cost grows with the cube; what is left out gets the flat prior */
    MAX_AGE_FRAMES = 16, /* spreads the cost of an update, which is that of several frames */
    /* Address space, of which a small grid touches little. */
    POOL_BYTES = 64 << 20,
    SCRATCH_BYTES = 96 << 20,
};

/* The rest's power falls by at most 9 dB a step, so ten steps span single precision. Where the
 * pilots see it at -20 dB it is as good as zero. */
enum { MAX_SCORING_STEPS = 10, LONGEST_SCORING_STEP = 8 };
#define NEGLIGIBLE_SNR 0.01

/* A Doppler window that widens by more than this does not wait for the next update. */
#define WIDENED 1.1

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

/* The plan's Doppler window was rounded up, which overrates the fastest changes. But a spectrum
 * with long tails needs that room, so the pilots decide between it and the window that was found.
 */
static map_subspace likelier_subspace(map_weighted *w, const map_plan *plan, const map_solver *s,
                                      const window_axis *found, const map_components *c,
                                      const map_levels *levels, memory_pool scratch)
{
    /* Each subspace gets an even share of the pool, of which the columns may take half. */
    const size_t room = POOL_BYTES / 4 / plan->n_solvers / sizeof(fade_cf);
    const size_t most = map_min(MAX_COLUMNS, room / s->stride), n_rx = w->profile.layout->n_rx;
    window_axis rounded = *found;
    rounded.width = plan->key.doppler_width_hz;
    const map_subspace wide = map_subspace_make(s, &rounded, c, most, &w->pool, scratch);
    if (found->width >= rounded.width) {
        return wide;
    }
    const map_subspace narrow = map_subspace_make(s, found, c, most, &w->pool, scratch);
    return map_subspace_log_likelihood(s, &narrow, levels, n_rx, scratch) >
                   map_subspace_log_likelihood(s, &wide, levels, n_rx, scratch)
               ? narrow
               : wide;
}

void map_weighted_update(map_weighted *w, const map_plan *plan, const map_centre *centre,
                         const window_axis *time, const map_levels *levels)
{
    /* At first, whenever the profile has a quarter more frames. */
    const uint64_t age = w->profile.n_frames - w->n_frames;
    if (plan->serial == w->plan_serial && centre->delay_s == w->delay_s && 4 * age <= w->n_frames &&
        age < MAX_AGE_FRAMES && time->width <= WIDENED * w->doppler_width_hz) {
        return;
    }
    w->plan_serial = plan->serial;
    w->delay_s = centre->delay_s;
    w->doppler_width_hz = time->width;
    w->n_frames = w->profile.n_frames;
    w->pool.used = 0;
    w->pool.failed = false;
    w->subspaces = pool_take(&w->pool, plan->n_solvers, sizeof *w->subspaces);
    memory_pool scratch = w->scratch;
    map_components components = {0};
    for (size_t i = 0; w->subspaces && i < plan->n_solvers; i++) {
        const map_solver *s = &plan->solvers[i];
        if (i == 0 || s->freq != s[-1].freq) {
            scratch = w->scratch;
            components = map_profile_components(&w->profile, s->freq, centre, &scratch);
        }
        w->subspaces[i] = likelier_subspace(w, plan, s, time, &components, levels, scratch);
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
            map_interleave(f.modes, s->modes + 2 * rx * n, 1, n);
            shrink_link(&f, map_usable_ridge(s, ridges[rx]), receivers[rx].noise_lin,
                        plan->shrunk + 2 * rx * n);
        }
    }
}
