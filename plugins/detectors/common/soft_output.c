#include "soft_output.h"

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

void soft_output_finish(soft_output *s, fade_detection *out)
{
    if (s->spreader) {
        despread(s->spreader, s->symbols, s->variances);
    }
    soft_detection(s->modulation, s->symbols, s->variances, s->map.count * s->n_layers, out);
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
    double total = 0;
    sum_sinr(variances, n, &total);
    const double mean = total / (double)n;
    out->sinr_after_db = mean > 2 / SOFT_VARIANCE_MAX ? 10 * log10(mean) : NAN;
}
