#include "pursuit.h"

#include "chance.h"

#include <math.h>
#include <string.h>

enum {
    POLISH_STEPS = 8,
    ROUND_STEPS = 8,
    FINAL_STEPS = 40,
    EAGER_PATHS = 5, /* up to here every new path is followed by a joint refinement */
    LOOK_AHEAD = 3,
};
/* Later it waits until the peaks have fallen by 6 dB, since the errors that unrefined paths leave
 * are weaker than that. */
#define REFINE_AFTER_FALL 0.25
/* While peaks remain, a fit need only be good to this share of the last one. */
#define ROUND_TOLERANCE 0.05
#define POLISH_TOLERANCE 0.005
/* Keeps the Gram matrix invertible in single precision. */
#define LEAST_RIDGE 1e-5
/* Two paths more alike than this may be halves of one. */
#define SUSPECT_LIKENESS 0.3
/* A peak this large a part of the residual may be failing only because others mask it. */
#define MASKED_SHARE 0.2

fade_status pursuit_init(pursuit *p, axes *a, pursuit_settings settings, fade_arena *arena,
                         fade_error *err)
{
    const observation *o = a->observed;
    const size_t most = settings.max_paths;
    p->settings = settings;
    p->axes = a;
    const fade_status status = searcher_init(&p->searcher, a, settings.order, arena, err);
    if (status != FADE_OK) {
        return status;
    }
    fitter_init(&p->fitter, a, settings.max_paths, arena);
    model_init(&p->found, o, settings.max_paths, arena);
    model_init(&p->saved, o, settings.max_paths, arena);
    model_init(&p->candidate, o, 1, arena);
    p->residual = fade_arena_alloc(arena, o->size, sizeof *p->residual);
    p->losses = fade_arena_alloc(arena, most, sizeof *p->losses);
    p->likeness = fade_arena_alloc(arena, most * most, sizeof *p->likeness);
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
static bool stands_out(const pursuit *p, uint32_t n_paths, double energy, double before,
                       double false_alarm)
{
    return energy > p->settings.least_share * p->axes->observed->n_values &&
           false_alarm_chance(p->axes, n_paths, energy / before) <= false_alarm;
}

static void update_residual(pursuit *p)
{
    const observation *o = p->axes->observed;
    normal_subtract(&p->fitter.normal, &p->found, o->values, p->residual);
    p->found.residual = fade_energy(p->residual, o->size);
}

/* Fits `candidate` to the residual's highest peak, and returns the energy that it takes. */
static double next_candidate(pursuit *p)
{
    model *one = &p->candidate;
    searcher_load(&p->searcher, p->residual);
    const double on_grid = searcher_find(&p->searcher, one->paths);
    one->n_paths = 1;
    memset(one->gains, 0, p->axes->observed->n_groups * sizeof *one->gains);
    const double enough = p->settings.parametric ? POLISH_TOLERANCE * on_grid : 0;
    if (!fit_refine(&p->fitter, one, p->residual, enough, POLISH_STEPS)) {
        return 0;
    }
    return model_energy(one, 0, p->axes->observed);
}

static void take_candidate(pursuit *p)
{
    model_append(&p->found, &p->candidate, p->axes->observed);
    normal_subtract(&p->fitter.normal, &p->candidate, p->residual, p->residual);
    p->found.residual = p->candidate.residual;
}

/* The ridge is a prior belief that no path is much stronger than all together. Without it, two
 * paths can close in on each other with huge opposed gains. */
static bool refine(pursuit *p, double enough, uint32_t max_steps)
{
    const observation *o = p->axes->observed;
    model *m = &p->found;
    const double per_gain = o->n_values / free_gains(o);
    m->ridge = fmax(fit_noise(p->axes, m), LEAST_RIDGE * per_gain);
    while (!fit_refine(&p->fitter, m, o->values, enough, max_steps)) {
        if (m->n_paths == 0) {
            return false;
        }
        m->n_paths--;
    }
    return true;
}

static bool assess(pursuit *p)
{
    if (p->found.n_paths < 2 || (!p->fitter.current && !normal_solve(&p->fitter.normal, &p->found,
                                                                     p->axes->observed->values))) {
        return false;
    }
    normal_redundancy(&p->fitter.normal, &p->found, p->losses, p->likeness);
    return true;
}

/* Drops the path that is needed least, if refining has left it nothing to explain. */
static bool drop_idle(pursuit *p)
{
    model *m = &p->found;
    uint32_t least = 0;
    for (uint32_t i = 1; i < m->n_paths; i++) {
        least = p->losses[i] < p->losses[least] ? i : least;
    }
    const double loss = p->losses[least];
    if (stands_out(p, m->n_paths - 1, loss, m->residual + loss, p->settings.false_alarm)) {
        return false;
    }
    model_remove(m, least, p->axes->observed);
    return true;
}

/* Tries one path in place of the two that are most alike. */
static bool merge_twins(pursuit *p)
{
    const observation *o = p->axes->observed;
    model *m = &p->found;
    uint32_t weaker = UINT32_MAX;
    double most = SUSPECT_LIKENESS;
    for (uint32_t i = 0; i < m->n_paths; i++) {
        for (uint32_t j = 0; j < i; j++) {
            if (p->likeness[i * m->n_paths + j] > most) {
                most = p->likeness[i * m->n_paths + j];
                weaker = p->losses[i] < p->losses[j] ? i : j;
            }
        }
    }
    if (weaker == UINT32_MAX) {
        return false;
    }
    model_copy(&p->saved, m, o);
    model_remove(m, weaker, o);
    if (fit_refine(&p->fitter, m, o->values, fit_noise(p->axes, m), ROUND_STEPS) &&
        !stands_out(p, m->n_paths, m->cost - p->saved.cost, m->cost, p->settings.false_alarm)) {
        return true;
    }
    model_copy(m, &p->saved, o);
    return false;
}

/* The last refinement, after which every path must still earn its place. */
static void settle(pursuit *p, double enough)
{
    while (refine(p, enough, FINAL_STEPS) && assess(p) &&
           (drop_idle(p) || (enough == 0 && merge_twins(p)))) {
    }
    update_residual(p);
}

static bool has_room(const pursuit *p)
{
    return p->found.n_paths < p->settings.max_paths &&
           noise_freedom(p->axes, p->found.n_paths + 1) >= 0.5;
}

/* With few values, each of several like paths counts as noise against the others. So take a few
 * on trust, and keep them if one then stands out by a wide margin. */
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
        if (i > 0 && stands_out(p, p->found.n_paths - 1, before - p->found.residual, before,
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

/* Adds paths while they stand out. Returns the last one's energy if that filled the model. */
static double grow(pursuit *p)
{
    const bool parametric = p->settings.parametric;
    double unrefined = 0; /* the strongest path added since the last joint refinement */
    double energy = 0;
    for (uint32_t round = 0; round < 3 * p->settings.max_paths && has_room(p); round++) {
        energy = next_candidate(p);
        if (stands_out(p, p->found.n_paths, energy, p->found.residual, p->settings.false_alarm)) {
            take_candidate(p);
            unrefined = fmax(unrefined, energy);
            if (!parametric || p->found.n_paths == 1) {
                unrefined = 0;
            }
            if (unrefined == 0 || !has_room(p) ||
                (p->found.n_paths > EAGER_PATHS && energy > REFINE_AFTER_FALL * unrefined)) {
                continue;
            }
        } else if (unrefined == 0) {
            if (parametric && look_ahead(p, energy)) {
                continue;
            }
            return 0;
        }
        refine(p, ROUND_TOLERANCE * energy, ROUND_STEPS);
        update_residual(p);
        unrefined = 0;
    }
    return energy;
}

void pursuit_run(pursuit *p)
{
    const observation *o = p->axes->observed;
    spectrum_update(&p->searcher.spectrum);
    p->found.n_paths = 0;
    p->found.ridge = LEAST_RIDGE * o->n_values / free_gains(o);
    update_residual(p);
    const double last = grow(p);
    if (p->settings.parametric && p->found.n_paths > 0) {
        settle(p, ROUND_TOLERANCE * last);
    }
    p->truncated = false;
    if (last > 0) {
        const double next = next_candidate(p);
        p->truncated = stands_out(p, p->found.n_paths, next, p->found.residual,
                                  fmin(p->settings.false_alarm, 1e-3));
        if (!p->truncated && p->settings.parametric) {
            settle(p, 0);
        }
    }
    if (!p->truncated) {
        searcher_load(&p->searcher, p->residual);
    }
}
