/* The paths, and the gains that fit them to the pilots.
 *
 * With A the paths' responses at a pattern's pilots, a row y has the gains
 * g = (A^H A + ridge)^-1 A^H y. Delays are shared by every antenna and snapshot; gains are not. */
#ifndef SPARSE_MODEL_H
#define SPARSE_MODEL_H

#include "doppler.h"
#include "snapshots.h"

typedef struct {
    double delay_s;
    double ridge;
    bool detected;                /* has passed the false-alarm test */
    double power;                 /* mean |gain|^2 in the last fit */
    doppler_moments echo;         /* of the reported path that it leads */
    doppler_moments own;          /* of its component in the smoother */
    size_t frames_to_redesign;    /* until what surprised its filter has left the window */
    double tx_power[FADE_MAX_TX]; /* of its component, averaged */
} path;

/* With k paths: */
typedef struct {
    fade_cf *response;   /* [k][count]: A */
    fade_cf *slope;      /* [k][count]: A times the pattern's offsets, its derivative */
    fade_cf *gram;       /* [k][k]: A^H A */
    fade_cf *whitener;   /* [k][k]: W, lower triangular, with W^H W = (A^H A + ridge)^-1 */
    fade_cf *slope_gram; /* [k][k]: the Gram matrix of the slopes' part outside the span of A */
    fade_cf *gains;      /* [slot][snapshot][rx][k] */
    fade_cf *residual;   /* [row][count], of the slots last solved */
} pattern_fit;

typedef struct {
    snapshots *snapshots;
    size_t capacity, count;
    size_t limit; /* the most paths that a fit may have, up to `capacity` */
    path *paths;
    fade_cf *steering;  /* [k][subcarrier], on the whole grid */
    pattern_fit *fits;  /* [pattern] */
    double *ridge;      /* [k], as last prepared */
    double ridge_noise; /* the noise power that the ridges were set for */
    bool saturated;     /* the residual holds paths that there was no room for */

    /* Of the last model_solve. */
    slot_range slots;
    double rows, freedom; /* the residual's complex degrees of freedom */
    double energy, residual_energy;
    double cost; /* what the fit minimises: the residual, and the gains weighed by the ridge */

    /* Of the last model_gradient, with delays in bins. The step is hessian^-1 gradient. */
    double *gradient, *hessian;

    size_t *run_ends; /* subcarriers come in evenly spaced runs */
    fade_cf *by_row, *squares[2];
    double slid_s; /* by which all paths have moved since the last fit */
} model;

void model_open(model *m, snapshots *l, size_t max_paths, fade_arena *arena);
void model_add(model *m, double delay_s);
void model_remove(model *m, size_t index);
/* Sets the limit, and drops the weakest paths beyond it. */
void model_limit(model *m, size_t limit);
/* Call after a change of the paths, the ridge or the pilots' weights. */
void model_prepare(model *m);
/* Gains and residual. */
void model_solve(model *m, slot_range slots);
/* Gains alone. */
void model_project(model *m, slot_range slots);
/* The Gauss-Newton terms of the delays, with the gains eliminated. */
void model_gradient(model *m);
/* The residual energy that rounding alone may leave. */
double model_least_energy(const model *m);
/* The residual's power per pilot, and no less than rounding's. */
double model_noise(const model *m);
/* The same in the newest frame, which the last solve must cover. */
double model_newest_noise(const model *m);
/* Sets every path's ridge from the last solve. It takes effect when the model is next prepared. */
void model_regularise(model *m);
/* How much the residual would grow without this path. */
double model_explained_energy(const model *m, size_t index);
/* Sets every path's `power` from the last solve. */
void model_measure(model *m);
/* [k][k]: the Gram matrix of an average snapshot, with a unit diagonal. */
void model_mean_gram(const model *m, fade_cf *gram);

static inline const fade_cf *model_gains(const model *m, size_t pattern_index, slot_range slots)
{
    const size_t rows = slots.first * m->snapshots->patterns[pattern_index].frame_rows;
    return m->fits[pattern_index].gains + rows * m->count;
}

#endif
