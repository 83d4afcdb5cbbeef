#include "refined.h"

#include "gauss_newton.h"
#include "outliers.h"

#include <math.h>
#include <string.h>

/* Gauss-Newton converges in two or three steps from a peak of the search; these only bound it. */
enum { MAX_STEPS = 10, MAX_RETREATS = 3 };
/* Peaks tried after one has failed, with few pilots; and the count of paths from which a search may
 * add several, which is more than a standard profile has. */
enum { LOOK_AHEAD = 4, MANY_PATHS = 12 };

/* In resolution bins. The cost is near to a parabola within a third of one. */
#define MAX_STEP_BINS 0.3
/* Responses this close are 98% alike, and single precision loses their difference. */
#define COLLISION_BINS 0.1
/* Sliding further would make the stored snapshots, which do not slide, disagree with the paths. */
#define MAX_SLIDE_BINS 0.1
/* Peers are at least this far apart, past each other's first sidelobe, and within 6 dB of the peak.
 */
#define PEER_BINS 1.5
#define PEER_SHARE 0.25
/* The damping starts as good as nil, and after two retreats it more than halves the step. */
#define FIRST_DAMPING 1e-3
#define DAMPING_GROWTH 40.0
/* 1 / (2 variance) of a prior of a quarter of a resolution bin on each step. */
#define STEP_PRIOR 8.0
/* A move that adds less than this share to the gains' own error is not worth a fit. */
#define NEGLIGIBLE_MOVE 0.05
/* A rise of 6 dB in the residual is more than few pilots give by chance. */
#define NOISE_JUMP 4.0
/* A path that has been detected stays on weaker evidence, so that it does not flicker. */
#define KEEP_Z_SCORE 3.0

void refined_open(refined *r, const sparse_config *config, model *m, search *s, fade_arena *arena)
{
    const size_t k = m->capacity;
    *r = (refined){.config = config, .model = m, .search = s};
    r->system = fade_arena_alloc(arena, k * k, sizeof(double));
    r->step = fade_arena_alloc(arena, k, sizeof(double));
    r->start_s = fade_arena_alloc(arena, k, sizeof(double));
    r->removed_s = fade_arena_alloc(arena, k, sizeof(double));
    r->levels = fade_arena_alloc(arena, m->snapshots->max_count, sizeof(float));
}

static void evaluate(model *m)
{
    model_prepare(m);
    model_solve(m, m->slots);
}

/* Levenberg-Marquardt. Returns the fall in cost that the step predicts. */
static double plan_step(refined *r, double damping)
{
    const model *m = r->model;
    const size_t k = m->count;
    /* The prior holds paths that the data says little about. */
    const double prior = STEP_PRIOR * model_noise(m);
    for (size_t i = 0; i < k; i++) {
        r->step[i] = fabs(m->hessian[i * k + i]) * (1 + damping) + prior;
    }
    return gauss_newton_step(&(gauss_newton){k, 'L', m->hessian, m->gradient, r->system}, r->step);
}

static void move(refined *r, double share)
{
    model *m = r->model;
    for (size_t i = 0; i < m->count; i++) {
        const double bins = fmax(-MAX_STEP_BINS, fmin(MAX_STEP_BINS, r->step[i]));
        m->paths[i].delay_s = r->start_s[i] + share * bins * m->snapshots->resolution_s;
    }
    evaluate(m);
}

/* Returns whether it lowered the cost by more than `enough`. */
static bool take_step(refined *r, double enough)
{
    model *m = r->model;
    const double before = m->cost;
    bool moved = false;
    model_gradient(m);
    for (size_t i = 0; i < m->count; i++) {
        r->start_s[i] = m->paths[i].delay_s;
    }
    for (int retreat = 0; retreat < MAX_RETREATS; retreat++) {
        const double predicted_reduction =
            plan_step(r, FIRST_DAMPING * pow(DAMPING_GROWTH, retreat));
        if (predicted_reduction <= enough) {
            break;
        }
        if (!isnan(predicted_reduction)) {
            move(r, 1);
            moved = true;
            if (m->cost < before) {
                return before - m->cost > enough;
            }
        }
    }
    if (moved) {
        memset(r->step, 0, m->count * sizeof *r->step);
        move(r, 0);
    }
    return false;
}

/* Two paths that have met are one. The older stays, with what is known of it. */
static bool remove_collisions(model *m)
{
    const size_t before = m->count;
    for (size_t i = m->count; i-- > 1;) {
        for (size_t j = 0; j < i; j++) {
            const double apart_s = m->paths[i].delay_s - m->paths[j].delay_s;
            if (fabs(apart_s) < COLLISION_BINS * m->snapshots->resolution_s) {
                m->paths[j].delay_s += apart_s / 2;
                model_remove(m, i);
                break;
            }
        }
    }
    return m->count < before;
}

/* While paths are missing the residual is large, and so the descent is cut short. */
static void descend(refined *r)
{
    model *m = r->model;
    for (int step = 0; step < MAX_STEPS && m->count > 0; step++) {
        const double enough = model_noise(m) * (step == 0 ? 0.5 : 1 + (double)m->count);
        const bool useful = take_step(r, enough);
        /* A ridge that was set for far more noise would leave its bias in the residual. */
        const bool stale = model_noise(m) < m->ridge_noise / 2;
        if (stale) {
            model_regularise(m);
        }
        if (remove_collisions(m) || stale) {
            evaluate(m);
        } else if (!useful) {
            break;
        }
    }
}

/* On a diffuse channel one path per search would take too long. */
static void add_peers(refined *r, double highest)
{
    model *m = r->model;
    const size_t first_new = m->count - 1, most = first_new + first_new / 3;
    while (m->count >= MANY_PATHS && m->count < most && m->count < m->limit) {
        double delay_s = 0;
        const double peak = search_peak(r->search, m, first_new, PEER_BINS, &delay_s);
        if (peak < PEER_SHARE * highest ||
            peak <= search_threshold(r->search, m, r->search->z_score, peak)) {
            break;
        }
        model_add(m, search_unfold(r->search, m, delay_s));
    }
}

/* With few pilots the paths still to be found make the noise seem high. So go on past a peak that
 * fails, and let the pruning judge them all against the noise that is left in the end. */
static size_t look_ahead(const model *m)
{
    return search_is_coarse(m) ? LOOK_AHEAD : 0;
}

static void grow(refined *r)
{
    model *m = r->model;
    search *s = r->search;
    const bool counted = r->config->stop == STOP_ITERATIONS;
    const size_t rounds = counted ? (size_t)r->config->iterations : m->limit + LOOK_AHEAD;
    size_t patience = look_ahead(m), stalls = 0;
    for (size_t round = 0;; round++) {
        double delay_s = 0;
        search_run(s, m);
        const double peak = search_peak(s, m, m->count, 0, &delay_s);
        const bool real = peak > search_threshold(s, m, s->z_score, peak);
        m->saturated = real && m->count == m->limit;
        if (m->count == m->limit || round == rounds || peak <= 0) {
            return;
        }
        if (r->config->stop == STOP_NOISE) {
            const bool room = 2 * (m->count + 1) <= m->snapshots->max_count;
            if (stalls == 2 || (!real && (patience == 0 || !room))) {
                return;
            }
            patience -= !real;
        }
        const size_t before = m->count;
        model_add(m, search_unfold(s, m, delay_s));
        if (r->config->stop == STOP_NOISE) {
            add_peers(r, peak);
        }
        evaluate(m);
        model_regularise(m);
        evaluate(m);
        descend(r);
        stalls += m->count <= before;
    }
}

static bool is_near(const double *delays_s, size_t n, double delay_s, double reach_s)
{
    for (size_t i = 0; i < n; i++) {
        if (fabs(delays_s[i] - delay_s) < reach_s) {
            return true;
        }
    }
    return false;
}

/* Removes the weakest of the paths that fail. Taking one away makes its neighbours worth
 * more and, with few pilots, the noise higher, so those wait for the next pass. */
static bool prune_once(refined *r)
{
    model *m = r->model;
    const search *s = r->search;
    const double keep = search_threshold(s, m, fmin(KEEP_Z_SCORE, s->z_score), 0);
    const double admit = search_threshold(s, m, s->z_score, 0);
    double *margins = r->step;
    for (size_t i = 0; i < m->count; i++) {
        const double needed = m->paths[i].detected ? keep : admit;
        margins[i] = needed > 0 ? model_explained_energy(m, i) / needed : 0;
    }
    size_t n_removed = 0;
    while (n_removed == 0 || !search_is_coarse(m)) {
        size_t worst = m->count;
        for (size_t i = 0; i < m->count; i++) {
            if (margins[i] <= (worst < m->count ? margins[worst] : 1) &&
                !is_near(r->removed_s, n_removed, m->paths[i].delay_s,
                         3 * m->snapshots->resolution_s)) {
                worst = i;
            }
        }
        if (worst == m->count) {
            break;
        }
        r->removed_s[n_removed++] = m->paths[worst].delay_s;
        model_remove(m, worst);
        memmove(margins + worst, margins + worst + 1, (m->count - worst) * sizeof *margins);
    }
    return n_removed > 0;
}

void refined_fit(refined *r, slot_range slots)
{
    model *m = r->model;
    if (r->config->stop == STOP_ITERATIONS) {
        m->count = 0;
    }
    m->slots = slots;
    evaluate(m);
    descend(r);
    if (outliers_weigh(m, r->levels)) {
        evaluate(m);
        descend(r);
    }
    const size_t known = m->count;
    grow(r);
    /* An interferer weaker than the new paths shows only now. */
    if (m->count > known && outliers_weigh(m, r->levels)) {
        evaluate(m);
        descend(r);
        search_run(r->search, m);
    }
    if (r->config->stop != STOP_NOISE) {
        search_mark_detected(r->search, m);
        return;
    }
    while (prune_once(r)) {
        evaluate(m);
        descend(r);
    }
    for (size_t i = 0; i < m->count; i++) {
        m->paths[i].detected = true;
    }
    model_regularise(m);
}

/* The receiver's timing wanders, and takes all paths along. Where that explains all but `allowed`
 * of what a step predicts, they are slid together, which costs a tenth of a fit. */
static bool slide(model *m, double predicted_reduction, double allowed)
{
    double gradient = 0, hessian = 0;
    for (size_t i = 0; i < m->count * m->count; i++) {
        gradient += i < m->count ? m->gradient[i] : 0;
        hessian += m->hessian[i];
    }
    const double bins = gradient / hessian;
    if (!(hessian > 0 && predicted_reduction - bins * gradient <= allowed &&
          fabs(m->slid_s / m->snapshots->resolution_s + bins) < MAX_SLIDE_BINS)) {
        return false;
    }
    m->slid_s += bins * m->snapshots->resolution_s;
    for (size_t i = 0; i < m->count; i++) {
        m->paths[i].delay_s += bins * m->snapshots->resolution_s;
    }
    evaluate(m);
    return true;
}

static bool has_moved(refined *r)
{
    model *m = r->model;
    const double k = (double)m->count;
    model_gradient(m);
    /* Noise alone predicts a reduction of half its power for each delay, and as much again for the
     * last fit's error: k, with a scatter that 10 + 2 sqrt(k) covers. The term in k^2 puts up with
     * more where a fit is dearer. */
    const double allowed =
        model_noise(m) * (k + k * k / 32 + fmax(10 + 2 * sqrt(k), NEGLIGIBLE_MOVE * k * m->rows));
    const double predicted_reduction = plan_step(r, FIRST_DAMPING);
    return !(predicted_reduction <= allowed || slide(m, predicted_reduction, allowed));
}

bool refined_holds(refined *r, double noise)
{
    model *m = r->model;
    const double explained = m->energy - m->residual_energy, k = (double)m->count;
    if (m->saturated) {
        /* Such a model always has something to gain. */
        return model_noise(m) <= 2 * noise && explained > k * m->rows * model_noise(m);
    }
    if (m->count > 0 && (explained <= k * m->rows * model_noise(m) || has_moved(r))) {
        return false;
    }
    /* Three standard errors of this frame's noise power, and 5% for that of the expected one. */
    const double scatter = 1.05 + 3 / sqrt(m->freedom);
    if (m->count > 0 && model_noise(m) <= noise * scatter &&
        model_noise(m) >= noise / (2 * scatter)) {
        return true;
    }
    /* More residual may be a new path, and less may uncover a weak one. Only a path needs a fit. */
    double delay_s = 0;
    search_run(r->search, m);
    const double peak = search_peak(r->search, m, m->count, 0, &delay_s);
    const bool hidden = search_is_coarse(m) && model_noise(m) > NOISE_JUMP * noise;
    return !hidden && peak <= search_threshold(r->search, m, r->search->z_score, peak);
}
