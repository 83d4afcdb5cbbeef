#include "axis.h"

#include "eigenbasis.h"

#include <fadescope/dsp.h>

#include <math.h>

static double complex correlation(axis_profile profile, double lag_times_width)
{
    if (profile == AXIS_FLAT) {
        return fade_sinc(lag_times_width);
    }
    const double complex x = CMPLX(4.0, 2 * FADE_PI * lag_times_width);
    return 4 * (1 - cexp(-x)) / (x * (1 - exp(-4)));
}

/* Rotating the largest entry onto the real axis makes the vectors of a real matrix real. */
static void store_vector(const double complex *vector, uint32_t size, fade_cf *out)
{
    double complex largest = 0;
    for (uint32_t i = 0; i < size; i++) {
        largest = cabs(vector[i]) > cabs(largest) ? vector[i] : largest;
    }
    const double complex rotate = conj(largest) / cabs(largest);
    for (uint32_t i = 0; i < size; i++) {
        out[i] = (fade_cf)(rotate * vector[i]);
    }
}

static void fill_covariance(const axis *a, const double *points, double width, bool squared,
                            double complex *matrix)
{
    for (size_t column = 0; column < a->size; column++) {
        for (size_t row = 0; row <= column; row++) {
            const double complex c =
                correlation(a->profile, (points[row] - points[column]) * width);
            matrix[column * a->size + row] = squared ? c * c : c;
        }
    }
}

static bool decompose(const hermitian_eigen *w, uint32_t size, double threshold, fade_arena *arena,
                      factor *f)
{
    /* The diagonal is 1, so the largest eigenvalue lies between 1 and the size. */
    const size_t found = hermitian_eigen_solve(w, threshold / 2, 2.0 * size);
    if (found == 0) {
        return false;
    }
    const size_t top = found - 1;
    uint32_t rank = 1;
    while (rank <= top && w->values[top - rank] >= threshold * w->values[top]) {
        rank++;
    }
    float *values = fade_arena_alloc(arena, rank, sizeof *values);
    fade_cf *vectors = fade_arena_alloc(arena, (size_t)rank * size, sizeof *vectors);
    if (!values || !vectors) {
        return false;
    }
    for (size_t i = 0; i < rank; i++) {
        values[i] = (float)w->values[top - i];
        store_vector(w->vectors + (top - i) * size, size, vectors + i * size);
    }
    *f = (factor){rank, values, vectors};
    return true;
}

static const factor_pair *make_factors(const axis *a, const double *points, double threshold,
                                       fade_arena *arena)
{
    memory_pool scratch;
    if (!pool_reserve(&scratch, hermitian_eigen_bytes(a->size))) {
        arena->failed = true;
        return NULL;
    }
    const hermitian_eigen w = hermitian_eigen_take(&scratch, a->size);
    factor_pair *pairs = fade_arena_alloc(arena, a->n_widths, sizeof *pairs);
    arena->failed |= scratch.failed;
    bool ok = !arena->failed;
    for (uint32_t i = 0; ok && i < 2 * a->n_widths; i++) {
        const bool squared = i % 2;
        fill_covariance(a, points, a->widths[i / 2], squared, w.matrix);
        ok = decompose(&w, a->size, threshold, arena,
                       squared ? &pairs[i / 2].product : &pairs[i / 2].channel);
    }
    pool_release(&scratch);
    return ok ? pairs : NULL;
}

static bool same_spacing(const double *a, const double *b, uint32_t size)
{
    const double tolerance = 1e-7 * fabs(a[size - 1] - a[0]);
    for (uint32_t i = 1; i < size; i++) {
        if (fabs((a[i] - a[0]) - (b[i] - b[0])) > tolerance) {
            return false;
        }
    }
    return true;
}

/* Spans overlap by at least half, and each point takes its result from the nearest middle. */
static void place_spans(axis *a)
{
    const uint64_t slack = a->n_points - a->size;
    for (uint32_t i = 1; i < a->n_spans; i++) {
        axis_span *span = &a->spans[i], *before = span - 1;
        span->first = (uint32_t)(slack * i / (a->n_spans - 1));
        const uint32_t border = (before->first + span->first + a->size) / 2;
        before->keep_end = border - before->first;
        span->keep_first = border - span->first;
    }
    a->spans[a->n_spans - 1].keep_end = a->size;
}

fade_status axis_plan(axis *a, double threshold, fade_arena *arena, fade_error *err)
{
    const uint32_t hop = (a->size + 1) / 2;
    a->n_spans = 1 + (a->n_points - a->size + hop - 1) / hop;
    a->spans = fade_arena_alloc(arena, a->n_spans, sizeof *a->spans);
    if (!a->spans) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %u tiles", a->n_spans);
    }
    place_spans(a);
    for (uint32_t i = 0; i < a->n_spans; i++) {
        axis_span *span = &a->spans[i];
        const double *points = a->points + span->first;
        for (uint32_t before = 0; before < i && !span->factors; before++) {
            if (same_spacing(points, a->points + a->spans[before].first, a->size)) {
                span->factors = a->spans[before].factors;
            }
        }
        span->factors = span->factors ? span->factors : make_factors(a, points, threshold, arena);
        if (!span->factors) {
            return fade_error_set(err, arena->failed ? FADE_ERR_NOMEM : FADE_ERR_NUMERIC,
                                  "could not decompose a covariance of size %u", a->size);
        }
    }
    return FADE_OK;
}
