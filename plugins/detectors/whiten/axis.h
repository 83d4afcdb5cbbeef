/* One dimension of the grid: its division into overlapping spans, and the eigenvectors of the
 * channel's covariance along each span, for every window width that may be used. */
#ifndef WHITEN_AXIS_H
#define WHITEN_AXIS_H

#include <fadescope/base.h>

/* Half an octave apart, these span a factor of 181. */
enum { AXIS_MAX_WIDTHS = 16 };

typedef enum {
    AXIS_FLAT,     /* even power over a window centred on zero; the vectors are real */
    AXIS_DECAYING, /* delays from zero, whose power falls by e^-4 across the window */
} axis_profile;

typedef struct {
    uint32_t rank;
    const float *values;    /* [rank], descending; all of them would sum to the span's size */
    const fade_cf *vectors; /* [rank][size], orthonormal */
} factor;

typedef struct {
    factor channel;
    factor product; /* of two independent channels */
} factor_pair;

typedef struct {
    uint32_t first;
    uint32_t keep_first, keep_end; /* the part whose results count, from `first` */
    const factor_pair *factors;    /* [n_widths] */
} axis_span;

typedef struct {
    const double *points; /* Hz or s */
    uint32_t n_points;
    uint32_t size; /* of every span */
    axis_profile profile;
    uint32_t n_widths;
    double widths[AXIS_MAX_WIDTHS]; /* s or Hz, ascending */
    uint32_t n_spans;
    axis_span *spans;
} axis;

/* Makes the spans from the fields before them, without the eigenvalues under `threshold` times the
 * largest. */
fade_status axis_plan(axis *a, double threshold, fade_arena *arena, fade_error *err);

#endif
