/* Matching pursuit: takes wavefronts out of the observation, one by one, until the residual could
 * be noise. */
#ifndef JOINT_PURSUIT_H
#define JOINT_PURSUIT_H

#include "fit.h"
#include "interference.h"
#include "peak_search.h"

typedef struct {
    bool parametric;
    search_order order;
    uint32_t max_paths;
    double false_alarm;
    double array_error_rad;
    double least_share; /* of the whole energy, that a path must have */
} pursuit_settings;

typedef struct {
    pursuit_settings settings;
    const axes *axes;
    searcher searcher;
    fitter fitter;
    model candidate, saved;
    fade_cf *residual, *scratch;
    interference_detector interference;
    bool has_variances;
    bool transformed;        /* the searcher holds this residual */
    float *profile;          /* [delay]: the observation's */
    float *residual_profile; /* [delay]: the profile of what `fitted` leaves */

    /* The results. `fitted` is the closest fit to the data. `found` is the same, except that
     * clusters too dense to resolve are replaced by their peaks. */
    model fitted, found;
    position *variances; /* [path of found], in RMS radians */
    bool truncated;      /* more was left than max_paths could take */
    bool unresolved;     /* some cluster was replaced */
} pursuit;

fade_status pursuit_init(pursuit *p, axes *a, pursuit_settings settings, fade_arena *arena,
                         fade_error *err);
void pursuit_release(pursuit *p);
void pursuit_run(pursuit *p);

#endif
