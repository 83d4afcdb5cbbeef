#include "despread.h"
#include "soft_bits.h"

#include <fadescope/dsp.h>

#include <math.h>

typedef struct {
    fade_fft *inverse;
    bool owned; /* rows of one length share a plan */
} row_plan;

struct despreader {
    fade_arena arena;
    const uint32_t *row_start;
    uint32_t n_symbols, n_layers;
    row_plan *plans;
    fade_cf *in, *out;
};

static uint32_t row_length(const despreader *d, uint32_t row)
{
    return d->row_start[row + 1] - d->row_start[row];
}

static bool plan_row(despreader *d, uint32_t row)
{
    for (uint32_t before = 0; before < row; before++) {
        if (row_length(d, before) == row_length(d, row)) {
            d->plans[row].inverse = d->plans[before].inverse;
            return true;
        }
    }
    d->plans[row] = (row_plan){fade_fft_create(row_length(d, row), FADE_FFT_INVERSE), true};
    return d->plans[row].inverse != NULL;
}

despreader *despreader_create(const data_map *map, uint32_t n_symbols, uint32_t n_layers)
{
    fade_arena arena = {0};
    despreader *d = fade_arena_alloc(&arena, 1, sizeof *d);
    row_plan *plans = fade_arena_alloc(&arena, n_symbols, sizeof *plans);
    if (arena.failed) {
        fade_arena_free(&arena);
        return NULL;
    }
    *d = (despreader){arena, map->row_start, n_symbols, n_layers, plans, NULL, NULL};
    uint32_t longest = 0;
    bool planned = true;
    for (uint32_t row = 0; row < n_symbols && planned; row++) {
        const uint32_t length = row_length(d, row);
        longest = length > longest ? length : longest;
        planned = length == 0 || plan_row(d, row);
    }
    d->in = fade_arena_alloc(&d->arena, longest, sizeof *d->in);
    d->out = fade_arena_alloc(&d->arena, longest, sizeof *d->out);
    if (!planned || d->arena.failed) {
        despreader_destroy(d);
        return NULL;
    }
    return d;
}

void despreader_destroy(despreader *d)
{
    if (!d) {
        return;
    }
    for (uint32_t row = 0; row < d->n_symbols; row++) {
        if (d->plans[row].owned) {
            fade_fft_destroy(d->plans[row].inverse);
        }
    }
    fade_arena_free(&d->arena);
}

/* Weighting each subcarrier by 1 / (1 + variance) is the MMSE equaliser. With g the mean weight,
 * the result has gain g and, once that is divided out, variance (1 - g) / g. */
static void despread_row(despreader *d, uint32_t row, fade_cf *symbols, float *variances)
{
    const size_t n = row_length(d, row), stride = d->n_layers;
    float gain = 0, loss = 0;
#pragma omp simd reduction(+ : gain, loss)
    for (size_t k = 0; k < n; k++) {
        const float variance = soft_variance(variances[k * stride]), weight = 1 / (1 + variance);
        d->in[k] = weight * symbols[k * stride];
        gain += weight;
        loss += weight * variance; /* 1 - weight would cancel at high SNR */
    }
    fade_fft_run(d->plans[row].inverse, d->in, d->out);
    const float scale = sqrtf((float)n) / gain;
    for (size_t k = 0; k < n; k++) {
        symbols[k * stride] = scale * d->out[k];
        variances[k * stride] = loss / gain;
    }
}

/* The forward transform is the inverse one between two conjugations. */
static void respread_row(despreader *d, uint32_t row, fade_cf *symbols, float *variances)
{
    const size_t n = row_length(d, row), stride = d->n_layers;
    float total = 0;
    for (size_t k = 0; k < n; k++) {
        d->in[k] = conjf(symbols[k * stride]);
        total += variances[k * stride];
    }
    fade_fft_run(d->plans[row].inverse, d->in, d->out);
    const float scale = 1 / sqrtf((float)n);
    for (size_t k = 0; k < n; k++) {
        symbols[k * stride] = scale * conjf(d->out[k]);
        variances[k * stride] = total / (float)n;
    }
}

static void each_row(despreader *d, void (*transform)(despreader *, uint32_t, fade_cf *, float *),
                     fade_cf *symbols, float *variances)
{
    for (uint32_t row = 0; row < d->n_symbols; row++) {
        const size_t first = (size_t)d->row_start[row] * d->n_layers;
        for (uint32_t layer = 0; layer < d->n_layers && row_length(d, row) > 0; layer++) {
            transform(d, row, symbols + first + layer, variances + first + layer);
        }
    }
}

void despread(despreader *d, fade_cf *symbols, float *variances)
{
    each_row(d, despread_row, symbols, variances);
}

void respread(despreader *d, fade_cf *symbols, float *variances)
{
    each_row(d, respread_row, symbols, variances);
}
