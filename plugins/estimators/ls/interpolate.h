/* Linear interpolation along frequency and along time. */
#ifndef LS_INTERPOLATE_H
#define LS_INTERPOLATE_H

#include <fadescope/base.h>

/* Rows and shares have room for this many values past their end. */
enum { SPILL = 8 };

typedef struct {
    uint32_t n_segments;
    uint32_t *ends; /* [segment]: one past the subcarriers that lie between pilots i and i + 1 */
    float *share;   /* [subcarrier]: of the upper pilot */
} line_plan;

/* From a set's values to a whole row. `next` is 1, or 0 for a set of one pilot. */
void interpolate_across(const fade_cf *values, size_t next, const line_plan *plan, fade_cf *row);
void interpolate_between(const float *early, const float *late, float share, float *out,
                         size_t count);

#endif
