/* Takes wavefronts out of the observation, one by one, until what is left could be noise. */
#ifndef JOINT_PURSUIT_H
#define JOINT_PURSUIT_H

#include "fit.h"
#include "search.h"

typedef struct {
    bool parametric;
    search_order order;
    uint32_t max_paths;
    double false_alarm;
    double least_share; /* of the whole energy, that a path must have */
} pursuit_settings;

typedef struct {
    pursuit_settings settings;
    const axes *axes;
    searcher searcher; /* its profile is the residual's after a run */
    fitter fitter;
    model found, candidate, saved;
    fade_cf *residual;
    double *losses, *likeness;
    bool truncated; /* more was left than max_paths could take */
} pursuit;

fade_status pursuit_init(pursuit *p, axes *a, pursuit_settings settings, fade_arena *arena,
                         fade_error *err);
void pursuit_release(pursuit *p);
/* Fills `found`. */
void pursuit_run(pursuit *p);

#endif
