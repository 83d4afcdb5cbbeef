/* Linear MMSE detection. See docs/methods/mimo.md. */
#include "equalise.h"
#include "mimo_noise.h"
#include "soft_output.h"

#include <math.h>
#include <string.h>

/* The grid is equalised in chunks, pilots and all, since picking out the data afterwards costs
 * less than gathering it first. A chunk's symbols stay in the first-level cache. */
enum { CHUNK = 240 };
_Static_assert(CHUNK % FADE_MAX_LANES == 0, "a chunk is whole vectors");

typedef struct {
    double noise_power;
} config;

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    mimo_noise meter;
    soft_output *output;
    size_t n_chunks;
    size_t *data_before; /* [n_chunks + 1] */
    size_t n_samples;
    uint32_t samples[NOISE_SAMPLES];       /* of the symbols */
    fade_cf *tail_channel, *tail_received; /* the last elements, padded to a vector */
    fade_cf *symbols;                      /* [CHUNK][layer] */
    float *sinrs;
    float *all_sinrs; /* [data][layer] */
} mmse;

static void destroy(void *state)
{
    mmse *m = state;
    if (m) {
        soft_output_destroy(m->output);
        fade_arena_free(&m->arena);
    }
}

static fade_status plan(mmse *m, fade_error *err)
{
    const size_t n_layers = m->layout->n_tx, n_rx = m->layout->n_rx;
    const data_map *map = &m->output->map;
    m->n_chunks = map->index[map->count - 1] / CHUNK + 1;
    m->data_before = fade_arena_alloc(&m->arena, m->n_chunks + 1, sizeof *m->data_before);
    m->tail_channel =
        fade_arena_alloc(&m->arena, n_layers * n_rx * FADE_MAX_LANES, sizeof(fade_cf));
    m->tail_received = fade_arena_alloc(&m->arena, n_rx * FADE_MAX_LANES, sizeof(fade_cf));
    m->symbols = fade_arena_alloc(&m->arena, CHUNK * n_layers, sizeof *m->symbols);
    m->sinrs = fade_arena_alloc(&m->arena, CHUNK * n_layers, sizeof *m->sinrs);
    m->all_sinrs = fade_arena_alloc(&m->arena, map->count * n_layers, sizeof(float));
    if (m->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the equaliser");
    }
    for (size_t chunk = 1, i = 0; chunk <= m->n_chunks; chunk++) {
        while (i < map->count && map->index[i] < chunk * CHUNK) {
            i++;
        }
        m->data_before[chunk] = i;
    }
    const size_t n_symbols = map->count * n_layers;
    m->n_samples = n_symbols < NOISE_SAMPLES ? n_symbols : NOISE_SAMPLES;
    for (size_t i = 0; i < m->n_samples; i++) {
        m->samples[i] = (uint32_t)noise_sample_place(i, m->n_samples, n_symbols);
    }
    return FADE_OK;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    fade_arena arena = {0};
    mmse *m = fade_arena_alloc(&arena, 1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the equaliser");
        return NULL;
    }
    m->arena = arena;
    m->layout = context->layout;
    m->output = soft_output_create(m->layout, err);
    if (!m->output || mimo_noise_init(&m->meter, m->layout, c->noise_power, err) != FADE_OK ||
        plan(m, err) != FADE_OK) {
        destroy(m);
        return NULL;
    }
    return m;
}

/* The last, partial vector goes through a copy, so that nothing is read past the grid's end. */
static void equalise_tail(mmse *m, const mimo_grid *grid, size_t first, size_t offset)
{
    const size_t bytes = (grid->stride - first) * sizeof(fade_cf), n_layers = grid->n_layers;
    for (size_t link = 0; link < n_layers * grid->n_rx; link++) {
        memcpy(m->tail_channel + link * FADE_MAX_LANES, grid->channel + link * grid->stride + first,
               bytes);
    }
    for (size_t rx = 0; rx < grid->n_rx; rx++) {
        memcpy(m->tail_received + rx * FADE_MAX_LANES, grid->received + rx * grid->stride + first,
               bytes);
    }
    mimo_grid tail = *grid;
    tail.channel = m->tail_channel;
    tail.received = m->tail_received;
    tail.stride = FADE_MAX_LANES;
    equalise(&tail, 0, FADE_MAX_LANES, m->symbols + offset * n_layers,
             m->sinrs + offset * n_layers);
}

FADE_INLINE void pick_data(size_t n_layers, const mmse *m, size_t chunk, fade_cf *symbols)
{
    const uint32_t *index = m->output->map.index;
    const fade_cf *chunk_symbols = m->symbols;
    const float *chunk_sinrs = m->sinrs;
    float *sinrs = m->all_sinrs;
    const size_t end = m->data_before[chunk + 1];
#pragma GCC unroll 4
    for (size_t i = m->data_before[chunk]; i < end; i++) {
        const size_t from = (index[i] - chunk * CHUNK) * n_layers;
        memcpy(symbols + i * n_layers, chunk_symbols + from, n_layers * sizeof *symbols);
        memcpy(sinrs + i * n_layers, chunk_sinrs + from, n_layers * sizeof *sinrs);
    }
}

static void equalise_chunk(mmse *m, const mimo_grid *grid, size_t chunk, fade_cf *symbols)
{
    const size_t first = chunk * CHUNK, n_layers = grid->n_layers;
    const size_t done = m->data_before[chunk], n_data = m->data_before[chunk + 1] - done;
    if (n_data == 0) {
        return;
    }
    if (n_data == CHUNK) {
        equalise(grid, first, CHUNK, symbols + done * n_layers, m->all_sinrs + done * n_layers);
        return;
    }
    const size_t count = grid->stride - first < CHUNK ? grid->stride - first : CHUNK;
    const size_t whole = count - count % FADE_MAX_LANES;
    equalise(grid, first, whole, m->symbols, m->sinrs);
    if (whole < count) {
        equalise_tail(m, grid, first + whole, whole);
    }
    /* Copies of a constant size need no call. */
    if (n_layers == 1) {
        pick_data(1, m, chunk, symbols);
    } else if (n_layers == 2) {
        pick_data(2, m, chunk, symbols);
    } else if (n_layers == 3) {
        pick_data(3, m, chunk, symbols);
    } else {
        pick_data(4, m, chunk, symbols);
    }
}

/* Turns SINRs into variances, or back. */
FADE_INLINE void invert_loop(const float *restrict in, size_t n, float factor, float *restrict out)
{
    for (size_t i = 0; i < n; i++) {
        out[i] = factor / (in[i] + 1 / SOFT_VARIANCE_MAX);
    }
}
FADE_KERNEL(invert, invert_loop, (const float *in, size_t n, float factor, float *out),
            (in, n, factor, out))

/* From the nearest amplitude, in units of half the gap between amplitudes; at most a few. */
FADE_INLINE float axis_error(float value, float top)
{
    const float size = fabsf(value) < top + 4 ? fabsf(value) : top + 4;
    const float inside = size < top ? size : top;
    return size - (float)((int32_t)inside | 1);
}

/* The nearest point is never further than the one sent, so its distance bounds the noise from
 * below. The bound is tight only for clean symbols, so those weigh most. The worst is left out,
 * so that one wild symbol does not set the noise of the frame. */
FADE_INLINE void check_loop(const mmse *m, const fade_cf *symbols, frame_powers *powers,
                            double *factor)
{
    float re[NOISE_SAMPLES], im[NOISE_SAMPLES], sinrs[NOISE_SAMPLES];
    for (size_t i = 0; i < m->n_samples; i++) {
        re[i] = crealf(symbols[m->samples[i]]);
        im[i] = cimagf(symbols[m->samples[i]]);
        sinrs[i] = m->all_sinrs[m->samples[i]];
    }
    const float half_gap_squared = 1.5F / (float)((1 << m->layout->modulation) - 1);
    const float scale = 1 / sqrtf(half_gap_squared);
    const float top = (float)((1 << m->layout->modulation / 2) - 1);
    float sum = 0, weights = 0, squared_weights = 0, worst = 0;
#pragma omp simd reduction(+ : sum, weights, squared_weights) reduction(max : worst)
    for (size_t i = 0; i < m->n_samples; i++) {
        const float clearance = sinrs[i] * half_gap_squared;
        const float weight = 1 - 1 / (clearance > 1 ? clearance : 1);
        const float x = axis_error(re[i] * scale, top), y = axis_error(im[i] * scale, top);
        const float term = weight * clearance * (x * x + y * y);
        sum += term;
        worst = term > worst ? term : worst;
        weights += weight;
        squared_weights += weight * weight;
    }
    if (weights > 0) {
        *factor = noise_raise(powers, (sum - worst) / weights, weights * weights / squared_weights);
    }
}
FADE_KERNEL(check_against_decisions, check_loop,
            (const mmse *m, const fade_cf *symbols, frame_powers *powers, double *factor),
            (m, symbols, powers, factor))

/* `total` is the sum of the equaliser's SINRs. */
static void finish(mmse *m, fade_cf *symbols, double total, frame_powers *powers,
                   fade_detection *out)
{
    const size_t n = m->output->map.count * m->layout->n_tx;
    float *variances = m->output->variances;
    if (m->output->spreader) {
        invert(m->all_sinrs, n, 1, variances);
        despread(m->output->spreader, symbols, variances);
        invert(variances, n, 1, m->all_sinrs);
        total = 0;
        add_up(m->all_sinrs, n, &total);
    }
    double factor = 1;
    if (isnan(m->meter.given_lin)) {
        check_against_decisions(m, symbols, powers, &factor);
    }
    if (out->llr) {
        invert(m->all_sinrs, n, (float)factor, variances);
        soft_bits(m->layout->modulation, symbols, variances, n, out->llr);
    }
    const double mean = total / (double)n / factor;
    out->sinr_after_db = mean > 2 / SOFT_VARIANCE_MAX ? 10 * log10(mean) : NAN;
    noise_report(powers, out);
}

static fade_status detect(void *state, const fade_frame *frame, const fade_estimate *channel,
                          fade_detection *out, fade_error *err)
{
    mmse *m = state;
    frame_powers powers;
    const fade_status status = mimo_noise_measure(&m->meter, frame, channel, &powers, err);
    if (status != FADE_OK) {
        return status;
    }
    const mimo_grid grid = {
        .channel = channel->channel,
        .received = frame->received,
        .stride = (size_t)m->layout->n_symbols * m->layout->n_subcarriers,
        .n_layers = m->layout->n_tx,
        .n_rx = m->layout->n_rx,
        .noise = (float)fmin(fmax(powers.noise_lin, 1e-25), 1e30),
    };
    fade_cf *symbols = out->symbols ? out->symbols : m->output->symbols;
    double total = 0;
    for (size_t chunk = 0; chunk < m->n_chunks; chunk++) {
        equalise_chunk(m, &grid, chunk, symbols);
        const size_t first = m->data_before[chunk] * grid.n_layers;
        const size_t end = m->data_before[chunk + 1] * grid.n_layers;
        add_up(m->all_sinrs + first, end - first, &total); /* while they are in the cache */
    }
    finish(m, symbols, total, &powers, out);
    out->has_symbols = out->symbols != NULL;
    return FADE_OK;
}

static const fade_param params[] = {NOISE_POWER_PARAM(config)};
static const char *const figure_names[] = {"noise_power_lin", NULL};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "mmse",
    .help = "Linear MMSE equaliser for up to 4 layers, OFDM or SC-FDMA",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL,
    .create = create,
    .destroy = destroy,
    .detect = detect,
};
