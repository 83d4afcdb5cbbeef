/* How much of a received period is a known code through a short channel. A correlation peak does
 * not show that: the wrong code, or the right one at the wrong rate, may still give a clear one. */
#ifndef CORE_FRONTEND_CODE_MATCH_H
#define CORE_FRONTEND_CODE_MATCH_H

#include <fadescope/base.h>

/* A signal is refused if its unexplained energy is more than this times the explained. */
#define WORST_MISMATCH 0.5

/* Energies of one period, on average. */
typedef struct {
    double explained;
    double unexplained; /* noise too */
    double repeating;   /* what of that surely comes again in later periods, and so is no noise */
    double spur_share;  /* of all, in bins far stronger than the code could make them */

} code_match;

typedef struct code_matcher code_matcher;

/* `code` is the spectrum on consecutive bins of a transform of `period` samples, 0 where it is not
 * used, and must outlive it. Paths lie within `max_delay` samples of each other. NULL when out of
 * memory. */
code_matcher *code_matcher_create(const fade_cf *code, size_t n_bins, size_t period,
                                  double max_delay);
void code_matcher_destroy(code_matcher *m); /* accepts NULL */
/* The strongest path's delay in samples, within half a period of 0. `rows` is [period][bin]. */
double code_matcher_peak(code_matcher *m, const fade_cf *rows, size_t n_rows);
/* Overwrites the rows. */
code_match code_matcher_run(code_matcher *m, fade_cf *rows, size_t n_rows);
/* Straight after a run: whether a narrow signal of another kind lies on the bin. */
bool code_matcher_is_spoilt(const code_matcher *m, size_t bin);
/* The energy that single paths explain in one row, by matching pursuit, less `price` for each.
 * Unlike a window of taps, they cannot pass off a slightly wrong code as a filter. Overwrites the
 * row. */
double code_matcher_pursue(code_matcher *m, fade_cf *row, double price);

#endif
