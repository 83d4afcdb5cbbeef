/* Conventional interference rejection combining. In each block of the grid, what the channel leaves
 * of the pilots gives the disturbance's covariance between antennas. Channel and signal are
 * whitened by it, then combined as in white noise. See docs/methods/whiten.md. */
#include "one_layer.h"

#include <fadescope/dsp.h>
#include <fadescope/plugin.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Relative to a covariance's trace: above rounding errors, so that it can always be factorised. */
#define MIN_LOADING 1e-5F

typedef struct {
    int64_t block_subcarriers, block_symbols;
    double noise_power;
} config;

typedef struct {
    uint32_t first, end;
} range;

typedef struct {
    range symbols, subcarriers;
} area;

typedef struct {
    area own;
    area seen; /* whose pilots it uses: its own, widened if that holds too few */
} block;

typedef struct {
    one_layer base;
    double noise_power_lin; /* NaN: found from the covariances */
    size_t n_blocks;
    block *blocks;
    fade_cf *residuals;  /* [pilot][rx] */
    fade_cf *covariance; /* [rx][rx], column-major, lower half */
    fade_cf *gathered;   /* [rx][channel, received][element of a block] */
    fade_cf *work;
    float *eigenvalues, *real_work;
} state;

static const fade_param params[] = {
    {.name = "block_subcarriers",
     .type = FADE_PARAM_INT,
     .default_value.integer = 12,
     .min = 1,
     .max = 1e6,
     .offset = offsetof(config, block_subcarriers),
     .help = "Width of the blocks over which the interferer's channel is taken as constant"},
    {.name = "block_symbols",
     .type = FADE_PARAM_INT,
     .default_value.integer = 14,
     .min = 1,
     .max = 1e6,
     .offset = offsetof(config, block_symbols),
     .help = "Their length"},
    {.name = "noise_power",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 0,
     .max = 1e30,
     .offset = offsetof(config, noise_power),
     .help = "Noise of one grid element, without interference; found from the signal if absent"},
};

static size_t count_pilots(const fade_layout *layout, area a)
{
    size_t count = 0;
    for (size_t symbol = a.symbols.first; symbol < a.symbols.end; symbol++) {
        for (size_t k = a.subcarriers.first; k < a.subcarriers.end; k++) {
            count += layout->elements[symbol * layout->n_subcarriers + k] == FADE_ELEMENT_PILOT;
        }
    }
    return count;
}

static uint32_t length(range r)
{
    return r.end - r.first;
}

static range widen(range r, uint32_t total)
{
    const uint32_t margin = (length(r) + 1) / 2;
    return (range){r.first > margin ? r.first - margin : 0,
                   total - r.end > margin ? r.end + margin : total};
}

/* A covariance has full rank only from as many pilots as there are antennas. */
static area with_enough_pilots(const fade_layout *layout, area a)
{
    while (
        count_pilots(layout, a) < layout->n_rx &&
        (length(a.symbols) < layout->n_symbols || length(a.subcarriers) < layout->n_subcarriers)) {
        a = (area){widen(a.symbols, layout->n_symbols),
                   widen(a.subcarriers, layout->n_subcarriers)};
    }
    return a;
}

/* Part i of `count` nearly equal ones. */
static range part(uint64_t total, uint64_t count, uint64_t i)
{
    return (range){(uint32_t)(total * i / count), (uint32_t)(total * (i + 1) / count)};
}

static fade_status plan(state *s, const config *c, fade_error *err)
{
    const fade_layout *layout = s->base.layout;
    fade_arena *arena = &s->base.output->arena;
    const size_t n_rx = layout->n_rx;
    const size_t n_down = (layout->n_symbols - 1) / (size_t)c->block_symbols + 1;
    const size_t n_across = (layout->n_subcarriers - 1) / (size_t)c->block_subcarriers + 1;
    if (count_pilots(layout, (area){{0, layout->n_symbols}, {0, layout->n_subcarriers}}) == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it needs pilots, and this layout has none");
    }
    s->n_blocks = n_down * n_across;
    s->blocks = fade_arena_alloc(arena, s->n_blocks, sizeof *s->blocks);
    size_t most_pilots = 0, largest = 0;
    for (size_t i = 0; s->blocks && i < s->n_blocks; i++) {
        const area own = {part(layout->n_symbols, n_down, i / n_across),
                          part(layout->n_subcarriers, n_across, i % n_across)};
        s->blocks[i] = (block){own, with_enough_pilots(layout, own)};
        const size_t n_pilots = count_pilots(layout, s->blocks[i].seen);
        const size_t size = (size_t)length(own.symbols) * length(own.subcarriers);
        most_pilots = n_pilots > most_pilots ? n_pilots : most_pilots;
        largest = size > largest ? size : largest;
    }
    s->residuals = fade_arena_alloc(arena, most_pilots * n_rx, sizeof *s->residuals);
    /* With a spare column, which OpenBLAS 0.3.21 reads. */
    s->covariance = fade_arena_alloc(arena, (n_rx + 1) * n_rx, sizeof *s->covariance);
    s->gathered = fade_arena_alloc(arena, 2 * largest * n_rx, sizeof *s->gathered);
    s->work = fade_arena_alloc(arena, 3 * n_rx, sizeof *s->work);
    s->eigenvalues = fade_arena_alloc(arena, n_rx, sizeof *s->eigenvalues);
    s->real_work = fade_arena_alloc(arena, 3 * n_rx, sizeof *s->real_work);
    return arena->failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for irc") : FADE_OK;
}

static void destroy(void *opaque)
{
    const state *s = opaque;
    soft_output_destroy(s ? s->base.output : NULL);
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    one_layer base;
    if (one_layer_init(&base, context->layout, err) != FADE_OK) {
        return NULL;
    }
    state *s = fade_arena_alloc(&base.output->arena, 1, sizeof *s);
    if (!s) {
        soft_output_destroy(base.output);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for irc");
        return NULL;
    }
    *s = (state){.base = base, .noise_power_lin = c->noise_power};
    if (plan(s, c, err) != FADE_OK) {
        destroy(s);
        return NULL;
    }
    return s;
}

/* Returns the number of pilots. */
static size_t measure_covariance(state *s, const fade_frame *frame, const fade_cf *channel, area a)
{
    const fade_layout *layout = s->base.layout;
    size_t count = 0;
    for (size_t symbol = a.symbols.first; symbol < a.symbols.end; symbol++) {
        for (size_t k = a.subcarriers.first; k < a.subcarriers.end; k++) {
            const size_t i = symbol * layout->n_subcarriers + k;
            if (layout->elements[i] != FADE_ELEMENT_PILOT) {
                continue;
            }
            for (size_t rx = 0, at = i; rx < layout->n_rx; rx++, at += s->base.size) {
                s->residuals[count * layout->n_rx + rx] =
                    frame->received[at] - channel[at] * frame->pilots[i];
            }
            count++;
        }
    }
    const int n_rx = (int)layout->n_rx;
    cblas_cherk(CblasColMajor, CblasLower, CblasNoTrans, n_rx, (int)count, 1 / (float)count,
                s->residuals, n_rx, 0, s->covariance, n_rx);
    return count;
}

static float diagonal(const state *s, size_t rx)
{
    return crealf(s->covariance[rx * (s->base.layout->n_rx + 1)]);
}

static float trace(const state *s)
{
    float sum = 0;
    for (size_t rx = 0; rx < s->base.layout->n_rx; rx++) {
        sum += diagonal(s, rx);
    }
    return sum;
}

/* The mean of the lower half of the eigenvalues, but for those that dead antennas or too few pilots
 * make zero. Destroys the covariance. */
static double noise_floor(state *s, size_t n_pilots)
{
    const size_t n_rx = s->base.layout->n_rx;
    const float dead = MIN_LOADING * trace(s);
    size_t n_live = 0;
    for (size_t rx = 0; rx < n_rx; rx++) {
        n_live += diagonal(s, rx) > dead;
    }
    const size_t rank = n_live < n_pilots ? n_live : n_pilots, count = (rank + 1) / 2;
    const int n = (int)n_rx;
    if (rank == 0 || LAPACKE_cheev_work(LAPACK_COL_MAJOR, 'N', 'L', n, s->covariance, n,
                                        s->eigenvalues, s->work, 2 * n, s->real_work) != 0) {
        return 0;
    }
    const double sum = cblas_sasum((int)count, s->eigenvalues + n_rx - rank, 1);
    return sum / (double)count * (double)rank / (double)n_live;
}

/* The estimator's noise figure will not do: it includes the interference. */
static double find_noise(state *s, const fade_frame *frame, const fade_cf *channel)
{
    double total = 0;
    for (size_t i = 0; i < s->n_blocks; i++) {
        total += noise_floor(s, measure_covariance(s, frame, channel, s->blocks[i].seen));
    }
    return total / (double)s->n_blocks;
}

static bool factorise(state *s, float noise_power_lin)
{
    const size_t n_rx = s->base.layout->n_rx;
    const float loading = fmaxf(noise_power_lin, MIN_LOADING * trace(s));
    for (size_t rx = 0; rx < n_rx; rx++) {
        s->covariance[rx * (n_rx + 1)] += loading;
    }
    return LAPACKE_cpotrf_work(LAPACK_COL_MAJOR, 'L', (int)n_rx, s->covariance, (int)n_rx) == 0;
}

static void combine_block(state *s, const fade_frame *frame, const fade_cf *channel, area a)
{
    const one_layer *c = &s->base;
    const size_t n_rx = c->layout->n_rx, stride = c->layout->n_subcarriers;
    const size_t width = length(a.subcarriers), size = length(a.symbols) * width;
    const size_t corner = a.symbols.first * stride + a.subcarriers.first;
    for (size_t rx = 0; rx < n_rx; rx++) {
        for (size_t row = 0; row < length(a.symbols); row++) {
            const size_t from = rx * c->size + corner + row * stride;
            fade_cf *to = s->gathered + 2 * rx * size + row * width;
            memcpy(to, channel + from, width * sizeof *to);
            memcpy(to + size, frame->received + from, width * sizeof *to);
        }
    }
    const fade_cf one = 1;
    cblas_ctrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, 2 * (int)size,
                (int)n_rx, &one, s->covariance, (int)n_rx, s->gathered, 2 * (int)size);
    for (size_t row = 0; row < length(a.symbols); row++) {
        const fade_cf *from = s->gathered + row * width;
        const size_t to = corner + row * stride;
        one_layer_combine(from, from + size, n_rx, 2 * size, width, 1, c->symbols + to,
                          c->variances + to);
    }
}

static fade_status detect(void *opaque, const fade_frame *frame, const fade_estimate *estimate,
                          fade_detection *out, fade_error *err)
{
    state *s = opaque;
    one_layer_powers powers;
    if (!one_layer_begin(&s->base, frame, estimate, &powers, out)) {
        return FADE_OK;
    }
    double noise_lin = s->noise_power_lin;
    if (powers.residual_lin < powers.disturbance_lin / 100) {
        noise_lin = powers.disturbance_lin;
        if (estimate->noise_power_lin > 1e-6 * powers.signal_lin) {
            snprintf(out->note, sizeof out->note,
                     "the estimator passes through the pilots and leaves no residual, so this is "
                     "mrc; use one that smooths, such as map");
        }
    }
    noise_lin = isnan(noise_lin) ? find_noise(s, frame, estimate->channel) : noise_lin;
    noise_lin = fmax(noise_lin, MIN_LOADING * powers.disturbance_lin);
    for (size_t i = 0; i < s->n_blocks; i++) {
        measure_covariance(s, frame, estimate->channel, s->blocks[i].seen);
        if (!factorise(s, (float)noise_lin)) {
            return fade_error_set(err, FADE_ERR_NUMERIC,
                                  "the covariance of the pilots' residuals is not finite");
        }
        combine_block(s, frame, estimate->channel, s->blocks[i].own);
    }
    one_layer_finish(&s->base, &powers, out);
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "irc",
    .help = "Interference rejection combining of one layer, from the pilots' residuals",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .detect = detect,
};
