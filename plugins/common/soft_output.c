#include "soft_output.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

static fade_status prepare(soft_output *s, const fade_layout *layout, fade_error *err)
{
    if (layout->spreading == FADE_SPREAD_CODE) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the data is spread by a code; use the detector rake");
    }
    const fade_status status = data_map_init(&s->map, layout, &s->arena, err);
    if (status != FADE_OK) {
        return status;
    }
    if (s->map.count != layout->n_data) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the layout has %zu data elements for %zu data symbols", s->map.count,
                              layout->n_data);
    }
    s->symbols = fade_arena_alloc(&s->arena, s->map.count * s->n_layers, sizeof *s->symbols);
    s->variances = fade_arena_alloc(&s->arena, s->map.count * s->n_layers, sizeof *s->variances);
    const bool spread = layout->spreading == FADE_SPREAD_DFT;
    s->spreader = spread ? despreader_create(&s->map, layout->n_symbols, s->n_layers) : NULL;
    if (s->arena.failed || (spread && !s->spreader)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu symbols", s->map.count);
    }
    return FADE_OK;
}

soft_output *soft_output_create(const fade_layout *layout, fade_error *err)
{
    fade_arena arena = {0};
    soft_output *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a detector");
        return NULL;
    }
    *s = (soft_output){.n_layers = layout->n_tx, .modulation = layout->modulation, .arena = arena};
    if (prepare(s, layout, err) != FADE_OK) {
        soft_output_destroy(s);
        return NULL;
    }
    return s;
}

void soft_output_destroy(soft_output *s)
{
    if (s) {
        despreader_destroy(s->spreader);
        fade_arena_free(&s->arena);
    }
}

void soft_output_collect(soft_output *s, const fade_cf *symbols, const float *variances)
{
    for (size_t i = 0; i < s->map.count; i++) {
        s->symbols[i] = symbols[s->map.index[i]];
        s->variances[i] = variances[s->map.index[i]];
    }
    if (s->spreader) {
        despread(s->spreader, s->symbols, s->variances);
    }
    soft_calibrate(s->modulation, s->symbols, s->variances, s->map.count);
}

void soft_nothing(const fade_layout *layout, fade_detection *out)
{
    if (out->llr) {
        memset(out->llr, 0, layout->n_data * layout->n_tx * layout->modulation * sizeof *out->llr);
    }
}

enum {
    /* These give the factor to 3%, so a step of under 2% ends the passes. */
    CALIBRATION_SAMPLES = 1024,
    CALIBRATION_PASSES = 8, /* bounds the time where it converges slowly, at a low SNR */
    CALIBRATION_PRIOR = 8,  /* the detector's own figure counts as this many samples */
};

/* The mean squared distance to the sent symbols, in variances. */
static float misfit(fade_modulation modulation, const fade_cf *symbols, const float *variances,
                    size_t n)
{
    fade_cf means[CALIBRATION_SAMPLES];
    float posterior_variances[CALIBRATION_SAMPLES], sum = 0;
    soft_symbols(modulation, symbols, variances, n, means, posterior_variances);
    const float *seen = (const float *)symbols, *sent = (const float *)means;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < n; i++) {
        // NOLINTNEXTLINE(clang-analyzer-core.Undefined*): it cannot read complex values as pairs
        const float re = seen[2 * i] - sent[2 * i], im = seen[2 * i + 1] - sent[2 * i + 1];
        sum += (re * re + im * im + posterior_variances[i]) / variances[i];
    }
    return (sum + CALIBRATION_PRIOR) / (float)(n + CALIBRATION_PRIOR);
}

static void scale_all(float *values, size_t n, float factor)
{
    for (size_t i = 0; i < n; i++) {
        values[i] *= factor;
    }
}

/* Expectation maximisation, on an even sample of the symbols of which something is known. */
void soft_calibrate(fade_modulation modulation, const fade_cf *symbols, float *variances, size_t n)
{
    fade_cf sample[CALIBRATION_SAMPLES];
    float scaled[CALIBRATION_SAMPLES], factor = 1;
    const size_t stride = (n + CALIBRATION_SAMPLES - 1) / CALIBRATION_SAMPLES;
    size_t count = 0;
    for (size_t i = 0; i < n; i += stride) {
        sample[count] = symbols[i];
        scaled[count] = soft_variance(variances[i]);
        count += scaled[count] < SOFT_VARIANCE_MAX;
    }
    for (int pass = 0; pass < CALIBRATION_PASSES && count > 0; pass++) {
        const float step = misfit(modulation, sample, scaled, count);
        if (!isfinite(step)) {
            break;
        }
        factor *= step;
        scale_all(scaled, count, step);
        if (fabsf(step - 1) < 0.02F) {
            break;
        }
    }
    scale_all(variances, n, factor);
}

double sinr_db(double signal_lin, double disturbance_lin)
{
    return signal_lin > 0 && disturbance_lin > 0 ? 10 * log10(signal_lin / disturbance_lin) : NAN;
}

FADE_INLINE void sinr_loop(const float *variances, size_t n, double *total)
{
    enum { BLOCK = 1024 }; /* float sums are exact enough over this many */
    for (size_t first = 0; first < n; first += BLOCK) {
        const size_t end = n - first < BLOCK ? n : first + BLOCK;
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = first; i < end; i++) {
            sum += 1 / soft_variance(variances[i]);
        }
        *total += sum;
    }
}
FADE_KERNEL(sum_sinr, sinr_loop, (const float *variances, size_t n, double *total),
            (variances, n, total))

double soft_sinr_db(const float *variances, size_t n)
{
    double total = 0;
    sum_sinr(variances, n, &total);
    const double mean = total / (double)n;
    return mean > 2 / SOFT_VARIANCE_MAX ? 10 * log10(mean) : NAN;
}

void soft_detection(fade_modulation modulation, const fade_cf *symbols, const float *variances,
                    size_t n, fade_detection *out)
{
    if (out->llr) {
        soft_bits(modulation, symbols, variances, n, out->llr);
    }
    if (out->symbols) {
        memcpy(out->symbols, symbols, n * sizeof *symbols);
        out->has_symbols = true;
    }
    out->sinr_after_db = soft_sinr_db(variances, n);
}
