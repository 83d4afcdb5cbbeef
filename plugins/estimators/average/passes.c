/* Each pass divides by the weights of
 * the entries that exist, which keeps the edges of the band, of a hole and of a run unbiased. */
#include "passes.h"

#include "weights.h"

#include <fadescope/dsp.h>

#include <math.h>

/* The phase step between neighbouring pilots, over all links, as a delay. */
static double mean_delay_s(averager *a, const stored_frame *frame)
{
    double spacing_hz = INFINITY;
    for (const comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        spacing_hz = c->spacing_hz > 0 ? fmin(spacing_hz, c->spacing_hz) : spacing_hz;
    }
    double complex step = 0;
    for (const comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        const size_t n = c->width - 1;
        /* Coarser combs rotate by another angle; 0.1% allows for rounding. */
        const size_t n_rows = c->spacing_hz < 1.001 * spacing_hz ? c->n_slots * a->layout->n_rx : 0;
        for (size_t i = 0; i < n_rows; i++) {
            const fade_cf *row = frame->values + c->offset + i * c->width;
            rows_scale(a->scratch[0], row, c->roots[FIRST], n);
            rows_scale(a->scratch[1], row + 1, c->roots[FIRST], n);
            step += fade_dot(a->scratch[1], a->scratch[0], n);
        }
    }
    if (!(cabs(step) > 0 && isfinite(cabs(step)))) {
        return 0;
    }
    /* The pilots cannot tell delays 1 / spacing apart, but the subcarriers between them can. */
    const double cycles = -carg(step) / (2 * FADE_PI);
    const double likely_cycles = a->layout->prefix_s / 2 * spacing_hz;
    return (cycles + round(likely_cycles - cycles)) / spacing_hz;
}

static void make_ramp(averager *a, double delay_s)
{
    const double *f = a->layout->freqs_hz;
    const size_t n = a->layout->n_subcarriers;
    for (size_t first = 0, end = 0; first < n; first = end) {
        const double step_hz = first + 1 < n ? f[first + 1] - f[first] : 0;
        end = first + 1;
        while (end < n && fabs(f[end] - f[end - 1] - step_hz) <= 1e-9 * step_hz) {
            end++;
        }
        fade_ramp(a->ramp + first, end - first, -f[first] * delay_s, -step_hz * delay_s);
    }
}

/* NULL if that frame was skipped, or lies outside the run. */
static const stored_frame *find_frame(const averager *a, const stored_frame *from, int64_t distance)
{
    for (size_t i = 0; i < a->n_history && i < a->n_stored; i++) {
        if (a->history[i].index - from->index == (uint64_t)distance) {
            return &a->history[i];
        }
    }
    return NULL;
}

static void gather_rows(averager *a, comb *c, const stored_frame *frame)
{
    fade_cf *undo = a->scratch[0];
    for (size_t place = 0; place < c->width; place++) {
        undo[place] = 0;
    }
    for (uint32_t i = 0; i < c->pattern->count; i++) {
        undo[c->places[i]] = conjf(a->ramp[c->pattern->subcarriers[i]]);
    }
    const size_t n_rx = a->layout->n_rx;
    for (size_t row = 0; row < c->n_rows; row++) {
        /* Counted from first_row frames back, so that nothing is negative. */
        const size_t slot = row + (size_t)c->first_row * (c->n_slots - 1);
        const stored_frame *from =
            find_frame(a, frame, (int64_t)(slot / c->n_slots) - c->first_row);
        c->exists[row] = from != NULL;
        c->noise_gains[row] = 1;
        for (size_t rx = 0; rx < n_rx && from; rx++) {
            const size_t at = c->offset + (slot % c->n_slots * n_rx + rx) * c->width;
            rows_multiply(comb_row(a, c, row, rx), from->values + at, undo, c->width);
        }
    }
}

/* The terms of one weighted sum. */
typedef struct {
    size_t n;
    int distances[2 * MAX_SIDE + 1];
    float weights[2 * MAX_SIDE + 1];
    float noise_gain;
    float nearest; /* the larger weight at distance 1, before scaling */
} terms;

/* The window's terms that exist, with weights that sum to 1. `exists` points at the centre's flag;
 * NULL: all do. */
static void list_terms(const window *w, side_weights adapted, const bool *exists, terms *out)
{
    const bool both = w->before && w->after && (!exists || (exists[-1] && exists[1]));
    float sum = 0;
    out->n = 0;
    out->nearest = out->noise_gain = 0;
    for (int i = -(int)w->before; i <= (int)w->after; i++) {
        const float side = both ? adapted.both : adapted.single;
        const float weight = w->adapts && i != 0 ? side : w->weights[MAX_SIDE + i];
        if (weight > 0 && (!exists || exists[i])) {
            out->distances[out->n] = i;
            out->weights[out->n++] = weight;
            out->nearest = i == 1 || i == -1 ? fmaxf(out->nearest, weight) : out->nearest;
            sum += weight;
        }
    }
    for (size_t i = 0; i < out->n; i++) {
        out->weights[i] /= sum;
        out->noise_gain += out->weights[i] * out->weights[i];
    }
}

static void swap_rows(comb *c)
{
    fade_cf *done = c->spare;
    c->spare = c->rows;
    c->rows = done;
}

/* Leaves only the frame's own rows. Returns the mean weight of a neighbour. */
static double pass_in_time(averager *a, comb *c, double noise_lin)
{
    const side_weights adapted =
        a->time.adapts ? adapt_in_time(a, c, noise_lin) : (side_weights){0};
    const size_t size = a->layout->n_rx * c->width;
    double nearest = 0;
    for (size_t row = c->first_row; row < c->first_row + c->n_slots; row++) {
        terms t;
        const fade_cf *rows[FADE_COUNT(t.weights)];
        list_terms(&a->time, adapted, c->exists + row, &t);
        for (size_t i = 0; i < t.n; i++) {
            rows[i] = comb_row(a, c, row, 0) + t.distances[i] * (ptrdiff_t)size;
        }
        rows_combine(c->spare + row * size, rows, t.weights, t.n, size);
        c->noise_gains[row] *= t.noise_gain;
        nearest += t.nearest;
    }
    for (size_t row = 0; row < c->n_rows; row++) {
        c->exists[row] = row >= c->first_row && row < c->first_row + c->n_slots;
    }
    swap_rows(c);
    return nearest / c->n_slots;
}

static void convolve(fade_cf *out, const fade_cf *row, const terms *t, size_t margin, size_t width)
{
    const fade_cf *rows[FADE_COUNT(t->weights)];
    for (size_t i = 0; i < t->n; i++) {
        rows[i] = row + margin + t->distances[i];
    }
    rows_combine(out + margin, rows, t->weights, t->n, width - 2 * margin);
}

/* Each pilot also counts by its own power. Returns the weight of a neighbour. */
static double pass_in_freq(averager *a, comb *c, double noise_lin)
{
    const side_weights adapted =
        a->freq.adapts ? adapt_in_freq(a, c, noise_lin) : (side_weights){0};
    const size_t margin = row_margin(a), n = c->width - 2 * margin;
    terms t;
    list_terms(&a->freq, adapted, NULL, &t);
    if (t.n == 1 || c->pattern->count == 1) {
        return 0;
    }
    fade_cf *weighted = a->scratch[0], *divisors = a->scratch[1];
    convolve(divisors, c->weights, &t, margin, c->width);
    for (size_t place = margin; place < margin + n; place++) {
        divisors[place] = twice(crealf(c->weights[place]) > 0 ? 1 / crealf(divisors[place]) : 0);
    }
    for (size_t row = 0; row < c->n_rows; row++) {
        for (size_t rx = 0; rx < a->layout->n_rx && c->exists[row]; rx++) {
            fade_cf *values = comb_row(a, c, row, rx);
            rows_scale(weighted, values, c->weights, c->width);
            convolve(values, weighted, &t, margin, c->width);
            rows_scale(values + margin, values + margin, divisors + margin, n);
        }
        c->noise_gains[row] *= t.noise_gain;
    }
    return t.nearest;
}

pass_report passes_run(averager *a, const stored_frame *frame)
{
    make_ramp(a, a->remove_slope ? mean_delay_s(a, frame) : 0);
    for (comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        gather_rows(a, c, frame);
    }
    pass_report report = {.noise_power_lin = measure_noise(a, frame->noise_power_lin)};
    const double noise_lin =
        a->time.adapts || a->freq.adapts ? assumed_noise(a, report.noise_power_lin) : NAN;
    for (comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        if (a->time_first) {
            report.time_weight += pass_in_time(a, c, noise_lin) / a->n_combs;
        }
        report.freq_weight += pass_in_freq(a, c, noise_lin) / a->n_combs;
        if (!a->time_first) {
            report.time_weight += pass_in_time(a, c, noise_lin) / a->n_combs;
        }
    }
    return report;
}
