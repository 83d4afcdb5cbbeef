#include "pursuit.h"

#include "false_alarm.h"
#include "standard_error.h"

#include <fadescope/estimate.h>

#include <math.h>
#include <string.h>

enum {
    /* Limits on Levenberg-Marquardt steps. Resolved paths converge in about three; the limits only
     * bound the time spent on those that are not. */
    POLISH_STEPS = 8,
    ROUND_STEPS = 8,
    FINAL_STEPS = 40,
    /* Up to this many, a new path that takes MASKED_SHARE of the residual is followed by a joint
       refinement, which is still cheap. */
    EAGER_PATHS = 5,
    LOOK_AHEAD = 3,    /* with MASKED_SHARE, finds up to four equal paths that mask each other */
    SMALL_CLUSTER = 5, /* a larger one is dense multipath, not a path fitted twice */
};
/* Further paths wait for a refinement until the peaks have fallen by 6 dB, since the errors that
 * unrefined paths leave are weaker than that. */
#define REFINE_AFTER_FALL 0.25
/* While peaks remain, a fit need only be good to this share of the last one: 13 dB below it. */
#define ROUND_TOLERANCE 0.05
/* A peak counts only if it has this many times the energy that an unconverged fit may leave. */
#define UNCONVERGED_MARGIN 2
/* A new path is refined ten times closer than that, since it is tested on its own. */
#define POLISH_TOLERANCE 0.005
/* Once many paths fill the model, a step that lowers the residual by 0.1 dB is not worth taking. */
#define DENSE_TOLERANCE 0.023
/* Keeps the Gram matrix invertible in single precision. */
#define LEAST_RIDGE 1e-5
/* A peak with this share of the residual may fail its test only because others like it count as
 * noise. */
#define MASKED_SHARE 0.2
/* The default false_alarm, for saying that signal is left when the user accepts any peak. */
#define RESIDUAL_FALSE_ALARM 1e-3

fade_status pursuit_init(pursuit *p, axes *a, pursuit_settings settings, fade_arena *arena,
                         fade_error *err)
{
    const observation *o = a->observed;
    const size_t most = settings.max_paths;
    p->settings = settings;
    p->axes = a;
    /* The patent's searcher correlates a spreading code at whole chips. */
    const bool whole_chips = !settings.parametric && o->layout->spreading == FADE_SPREAD_CODE;
    const fade_status status =
        searcher_init(&p->searcher, a, settings.order, whole_chips, arena, err);
    if (status != FADE_OK) {
        return status;
    }
    fitter_init(&p->fitter, a, settings.max_paths, arena);
    model_init(&p->found, o, settings.max_paths, arena);
    model_init(&p->fitted, o, settings.max_paths, arena);
    model_init(&p->saved, o, settings.max_paths, arena);
    model_init(&p->candidate, o, 1, arena);
    p->residual = fade_arena_alloc(arena, o->size, sizeof *p->residual);
    p->scratch = fade_arena_alloc(arena, o->n_columns, sizeof *p->scratch);
    p->profile = fade_arena_alloc(arena, a->of[DELAY].n_bins, sizeof *p->profile);
    p->residual_profile = fade_arena_alloc(arena, a->of[DELAY].n_bins, sizeof *p->residual_profile);
    p->variances = fade_arena_alloc(arena, most, sizeof *p->variances);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to fit %zu paths", most);
    }
    return FADE_OK;
}

void pursuit_release(pursuit *p)
{
    spectrum_release(&p->searcher.spectrum);
}

/* Whether a path that takes `energy` from the residual `before` of n_paths others is real. */
static bool is_significant(const pursuit *p, uint32_t n_paths, double energy, double before,
                           double false_alarm)
{
    return energy > p->settings.least_share * p->axes->observed->n_values &&
           false_alarm_probability(p->axes, n_paths, energy / before) <= false_alarm;
}

static void update_residual(pursuit *p)
{
    const observation *o = p->axes->observed;
    normal_subtract(&p->fitter.normal, &p->found, o->values, p->residual);
    p->found.residual = fade_energy(p->residual, o->size);
    p->transformed = false;
}

static void transform_residual(pursuit *p)
{
    if (!p->transformed) {
        spectrum_load(&p->searcher.spectrum, p->residual);
        p->transformed = true;
    }
}

/* Fits `candidate` to the residual's highest peak, and returns the energy that it takes. */
static double next_candidate(pursuit *p)
{
    model *one = &p->candidate;
    transform_residual(p);
    const double on_grid = searcher_find(&p->searcher, one->paths);
    one->n_paths = 1;
    memset(one->gains, 0, p->axes->observed->n_groups * sizeof *one->gains);
    const bool refit_follows = p->settings.parametric && p->found.n_paths > 0;
    const double tolerance = refit_follows ? POLISH_TOLERANCE * on_grid : 0;
    if (!fit_refine(&p->fitter, one, p->residual, p->found.residual, tolerance, POLISH_STEPS)) {
        return 0;
    }
    return model_energy(one, 0, p->axes->observed);
}

static void take_candidate(pursuit *p)
{
    const observation *o = p->axes->observed;
    normal *n = &p->fitter.normal;
    model_append(&p->found, &p->candidate, o);
    normal_subtract(n, &p->candidate, p->residual, p->residual);
    for (uint32_t c = 0; c < o->n_combs; c++) {
        spectrum_add(&p->searcher.spectrum, c, freq_tones(&n->tones, &o->combs[c]), n->coefs);
    }
    p->found.residual = p->candidate.residual;
}

/* The ridge is a prior belief that no path is much stronger than all together. Without it, two
 * paths can close in on each other with huge opposed gains. */
static bool refine(pursuit *p, double tolerance, uint32_t max_steps)
{
    const observation *o = p->axes->observed;
    model *m = &p->found;
    const double per_gain = o->n_values / free_gains(o);
    m->ridge = fmax(fit_noise(p->axes, m), LEAST_RIDGE * per_gain);
    while (!fit_refine(&p->fitter, m, o->values, o->n_values, tolerance, max_steps)) {
        if (m->n_paths == 0) {
            return false;
        }
        m->n_paths--;
    }
    return true;
}

/* Drops the path that is needed least, if refining has left it nothing to explain. */
static bool drop_insignificant(pursuit *p)
{
    model *m = &p->found;
    uint32_t least = 0;
    for (uint32_t i = 1; i < m->n_paths; i++) {
        least = p->fitter.removal_costs[i] < p->fitter.removal_costs[least] ? i : least;
    }
    const double removal_cost = p->fitter.removal_costs[least];
    if (is_significant(p, m->n_paths - 1, removal_cost, m->residual + removal_cost,
                       p->settings.false_alarm)) {
        return false;
    }
    model_remove(m, least, p->axes->observed);
    return true;
}

static uint32_t find_unresolved(pursuit *p, double clutter, bool *marked)
{
    p->has_variances = fit_variances(&p->fitter, &p->found, p->variances);
    return mark_unresolved(p->axes, &p->found, p->fitter.coherence,
                           p->has_variances ? p->variances : NULL, clutter, marked);
}

/* A small cluster that is not resolved may only hold one true path twice. Drops its least needed
 * path, if the others fit as well without it. */
static bool drop_duplicate(pursuit *p)
{
    const observation *o = p->axes->observed;
    model *m = &p->found;
    bool marked[FADE_MAX_PATHS];
    const uint32_t count = find_unresolved(p, fit_noise(p->axes, m), marked);
    if (count == 0 || count > SMALL_CLUSTER) {
        return false;
    }
    const double *removal_costs = p->fitter.removal_costs;
    uint32_t least = 0;
    for (uint32_t i = 1; i < m->n_paths; i++) {
        least =
            marked[i] && (!marked[least] || removal_costs[i] < removal_costs[least]) ? i : least;
    }
    model_copy(&p->saved, m, o);
    model_remove(m, least, o);
    if (fit_refine(&p->fitter, m, o->values, o->n_values, fit_noise(p->axes, m), ROUND_STEPS) &&
        !is_significant(p, m->n_paths, m->cost - p->saved.cost, m->cost, p->settings.false_alarm)) {
        return true;
    }
    model_copy(m, &p->saved, o);
    fit_refine(&p->fitter, m, o->values, o->n_values, 0,
               0); /* so that the fitter describes it again */
    return false;
}

/* The last refinement, after which every path must still be significant. */
static void final_refinement(pursuit *p, double tolerance)
{
    while (refine(p, tolerance, FINAL_STEPS) && p->found.n_paths > 1 &&
           (drop_insignificant(p) || (tolerance == 0 && drop_duplicate(p)))) {
    }
    update_residual(p);
}

static bool has_room(const pursuit *p)
{
    return p->found.n_paths < p->settings.max_paths &&
           noise_degrees_of_freedom(p->axes, p->found.n_paths + 1) >= 0.5;
}

/* With few values, each of several like paths counts as noise against the others. So add a few
 * untested, and keep them if one is then significant at a hundredth of the false-alarm rate. */
static bool look_ahead(pursuit *p, double energy)
{
    const observation *o = p->axes->observed;
    if (energy < MASKED_SHARE * p->found.residual ||
        energy < p->settings.least_share * o->n_values) {
        return false;
    }
    model_copy(&p->saved, &p->found, o);
    for (int i = 0; i <= LOOK_AHEAD && has_room(p); i++) {
        const double before = p->found.residual;
        take_candidate(p);
        refine(p, 0, ROUND_STEPS);
        update_residual(p);
        if (i > 0 && is_significant(p, p->found.n_paths - 1, before - p->found.residual, before,
                                    p->settings.false_alarm / 100)) {
            return true;
        }
        if (!(next_candidate(p) > 0)) {
            break;
        }
    }
    model_copy(&p->found, &p->saved, o);
    update_residual(p);
    return false;
}

static void refit(pursuit *p, double energy, double *unconverged)
{
    *unconverged = ROUND_TOLERANCE * energy;
    refine(p, *unconverged, ROUND_STEPS);
    update_residual(p);
}

/* Adds paths while they are significant. Returns the last one's energy if that filled the model. */
static double grow(pursuit *p)
{
    const bool parametric = p->settings.parametric;
    double unrefined = 0;   /* the strongest path added since the last joint refinement */
    double unconverged = 0; /* the energy that an unfinished fit may be leaving */
    double energy = 0;
    for (uint32_t round = 0; round < 4 * p->settings.max_paths && has_room(p); round++) {
        energy = next_candidate(p);
        const bool real =
            is_significant(p, p->found.n_paths, energy, p->found.residual, p->settings.false_alarm);
        if (real ? energy < UNCONVERGED_MARGIN * unconverged : unrefined > 0) {
            /* Such a peak may be the fit's own error, and such an error may hide a peak. */
            refit(p, energy, &unconverged);
            unrefined = 0;
        } else if (real) {
            take_candidate(p);
            if (!parametric || p->found.n_paths == 1 || !has_room(p)) {
                continue;
            }
            unrefined = fmax(unrefined, energy);
            unconverged = fmax(unconverged, ROUND_TOLERANCE * energy);
            const bool sparse = energy > MASKED_SHARE * (p->found.residual + energy);
            if ((sparse && p->found.n_paths <= EAGER_PATHS) ||
                energy < REFINE_AFTER_FALL * unrefined) {
                refit(p, energy, &unconverged);
                unrefined = 0;
            }
        } else if (!parametric || !look_ahead(p, energy)) {
            return 0;
        }
    }
    return energy;
}

/* The search takes the noise to be white over the antennas, but an interferer fills some beams far
 * more than others. Drops the weakest path that is not significant in its own beam. */
static bool drop_jammed(pursuit *p)
{
    const observation *o = p->axes->observed;
    model *m = &p->found;
    const double white_ratio = 1 + 3 / sqrt(o->n_values / o->n_alive); /* 3 standard errors */
    const double false_alarm = p->settings.false_alarm;
    uint32_t weakest = UINT32_MAX;
    double least = INFINITY;
    for (uint32_t i = 0; o->n_alive > 1 && i < m->n_paths; i++) {
        const double energy =
            p->settings.parametric ? p->fitter.removal_costs[i] : model_energy(m, i, o);
        const double worst = energy / o->n_alive;
        if (worst > least ||
            is_significant(p, m->n_paths - 1, worst, m->residual + worst, false_alarm)) {
            continue;
        }
        const double ratio = beam_noise_ratio(p->axes, m, i, p->residual, p->scratch);
        const double share = energy / (energy + ratio * m->residual);
        if (ratio > white_ratio && energy / ratio < least &&
            false_alarm_probability(p->axes, m->n_paths - 1, share) > false_alarm) {
            weakest = i;
            least = energy / ratio;
        }
    }
    if (weakest != UINT32_MAX) {
        model_remove(m, weakest, o);
    }
    return weakest != UINT32_MAX;
}

/* Returns the level of the residual: its highest peak if that is significant, or else the noise. */
static double inspect_residual(pursuit *p, bool full)
{
    position next_peak;
    transform_residual(p);
    searcher_profile(&p->searcher, p->residual_profile);
    const double next = searcher_find(&p->searcher, &next_peak);
    const double probability =
        false_alarm_probability(p->axes, p->found.n_paths, next / p->found.residual);
    const bool signal = probability <= fmin(p->settings.false_alarm, RESIDUAL_FALSE_ALARM);
    p->truncated = signal && full && next > p->settings.least_share * p->axes->observed->n_values;
    return signal ? next : fit_noise(p->axes, &p->found);
}

/* A cluster of more scatterers than the data can tell apart is fitted well by a few paths, but
 * their positions and powers are arbitrary, and can be far above the cluster's own. Its peaks,
 * taken one after another, are stable and share out its true power. Returns the paths that stay. */
static uint32_t replace_unresolved(pursuit *p, double clutter)
{
    model *m = &p->found;
    const uint32_t n_fitted = m->n_paths;
    bool marked[FADE_MAX_PATHS];
    p->unresolved = find_unresolved(p, clutter, marked) > 0;
    for (uint32_t i = n_fitted; i-- > 0;) {
        if (marked[i]) {
            model_remove(m, i, p->axes->observed);
            p->variances[i] = p->variances[m->n_paths];
        }
    }
    const uint32_t n_kept = m->n_paths;
    if (p->unresolved) {
        update_residual(p);
    }
    while (m->n_paths < n_fitted) {
        const double energy = next_candidate(p);
        if (!is_significant(p, m->n_paths, energy, m->residual, p->settings.false_alarm)) {
            break;
        }
        take_candidate(p);
    }
    return p->has_variances ? n_kept : 0;
}

void pursuit_run(pursuit *p)
{
    const observation *o = p->axes->observed;
    spectrum_update(&p->searcher.spectrum);
    p->found.n_paths = 0;
    p->found.ridge = LEAST_RIDGE * o->n_values / free_gains(o);
    p->unresolved = false;
    update_residual(p);
    transform_residual(p);
    searcher_profile(&p->searcher, p->profile);
    const double last = grow(p);
    const bool joint = p->settings.parametric && p->found.n_paths > 0;
    if (joint) {
        const double dense =
            p->found.n_paths > EAGER_PATHS ? DENSE_TOLERANCE * p->found.residual : 0;
        final_refinement(p, fmax(ROUND_TOLERANCE * last, fmin(dense, last)));
    }
    double clutter = inspect_residual(p, last > 0);
    if (joint && last > 0 && !p->truncated) {
        final_refinement(p, 0); /* no peak is left after all, so the fit is worth finishing */
        clutter = inspect_residual(p, false);
    }
    /* A residual that holds more paths is no measure of the noise, unless an interferer made them.
     */
    const bool has_noise = !p->truncated || interference_found(&p->interference);
    const uint32_t n_searched = p->found.n_paths;
    while (has_noise && drop_jammed(p)) {
        if (joint) {
            refine(p, 0, ROUND_STEPS);
        }
        update_residual(p);
    }
    if (p->found.n_paths < n_searched) {
        clutter = inspect_residual(p, false);
    }
    interference_add(&p->interference, o, p->residual, p->found.residual, p->scratch);
    model_copy(&p->fitted, &p->found, o);
    const uint32_t n_joint = joint && p->found.n_paths > 0 ? replace_unresolved(p, clutter) : 0;
    const fit_remainder remainder = {.profile = p->residual_profile,
                                     .noise = fit_noise(p->axes, &p->fitted),
                                     .truncated = p->truncated,
                                     .interfered = interference_found(&p->interference)};
    finish_variances(p->axes, &p->found, n_joint, &remainder, p->variances);
}
