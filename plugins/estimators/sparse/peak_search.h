/* Searches for paths in the model's residual, and sets the level that noise rarely reaches. */
#ifndef SPARSE_PEAK_SEARCH_H
#define SPARSE_PEAK_SEARCH_H

#include "dense.h"
#include "transform.h"

typedef struct {
    transform transform;
    double z_score;       /* the false-alarm rate, as standard deviations of one delay's test */
    const dense *profile; /* to tell aliases apart by; or NULL */
    /* Of the last search_run. */
    float *spectrum;         /* [delay]: how much the residual would fall with a path there */
    double independent_rows; /* how many independent rows the noise amounts to */
    double floor; /* the noise power under the spectrum; infinite if too few delays show it */
    double floor_freedom;

    float *power, *inside, *outside; /* [delay] */
    double *sorted;
    fade_cf *correlation, *basis, *covariance;
} search;

/* Returns false when out of memory. */
bool search_open(search *s, const model *m, double false_alarm, fade_arena *arena);
void search_close(search *s);
/* On the model's last solve. */
void search_run(search *s, const model *m);
/* The highest peak that lies at least `gap_bins` from the paths from index `first_new` on, and on
 * none of the others. Returns its height, or 0 if there is none. */
double search_peak(const search *s, const model *m, size_t first_new, double gap_bins,
                   double *delay_s);
/* Pilots that repeat in delay within the prefix, but are staggered from snapshot to snapshot, still
 * tell a path from its aliases. Returns the one that the residual supports. */
double search_unfold(search *s, const model *m, double delay_s);
/* The residual's noise power, leaving out the paths that still stand above it. */
double search_noise(const search *s, const model *m);
/* The energy that a path fitted to noise explains, at the quantile `z_score`. For a
 * peak not yet in the model, `peak` is its height; otherwise 0. */
double search_threshold(const search *s, const model *m, double z_score, double peak);
/* Marks which paths pass the test, where another rule has chosen them. */
void search_mark_detected(const search *s, model *m);
/* Whether the pilots are so few that other paths hide the noise floor. */
bool search_is_coarse(const model *m);

#endif
