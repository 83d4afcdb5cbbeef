/* Linear MMSE detection. See docs/methods/mimo.md. */
#include "equalise.h"
#include "noise.h"
#include "soft_output.h"

#include <fadescope/dsp.h>

#include <math.h>

/* The grid is equalised in stretches, pilots and all, since picking out the data afterwards costs
 * less than gathering it first. */
enum { STRETCH = 240 };
_Static_assert(STRETCH % LANES == 0, "a stretch is whole vectors");

typedef struct {
    double noise_power;
} config;

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    noise_gauge gauge;
    soft_output *output;
    size_t n_stretches;
    size_t *data_before; /* [n_stretches + 1] */
    size_t n_samples;
    uint32_t samples[NOISE_SAMPLES];       /* of the symbols */
    fade_cf *tail_channel, *tail_received; /* the last elements, padded to a vector */
    fade_cf *symbols;                      /* [STRETCH][layer] */
    float *variances;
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
    m->n_stretches = map->index[map->count - 1] / STRETCH + 1;
    m->data_before = fade_arena_alloc(&m->arena, m->n_stretches + 1, sizeof *m->data_before);
    m->tail_channel = fade_arena_alloc(&m->arena, n_layers * n_rx * LANES, sizeof(fade_cf));
    m->tail_received = fade_arena_alloc(&m->arena, n_rx * LANES, sizeof(fade_cf));
    m->symbols = fade_arena_alloc(&m->arena, STRETCH * n_layers, sizeof *m->symbols);
    m->variances = fade_arena_alloc(&m->arena, STRETCH * n_layers, sizeof *m->variances);
    if (m->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the equaliser");
    }
    for (size_t stretch = 1, i = 0; stretch <= m->n_stretches; stretch++) {
        while (i < map->count && map->index[i] < stretch * STRETCH) {
            i++;
        }
        m->data_before[stretch] = i;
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
    if (!m->output || noise_gauge_init(&m->gauge, m->layout, c->noise_power, err) != FADE_OK ||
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
        memcpy(m->tail_channel + link * LANES, grid->channel + link * grid->stride + first, bytes);
    }
    for (size_t rx = 0; rx < grid->n_rx; rx++) {
        memcpy(m->tail_received + rx * LANES, grid->received + rx * grid->stride + first, bytes);
    }
    mimo_grid tail = *grid;
    tail.channel = m->tail_channel;
    tail.received = m->tail_received;
    tail.stride = LANES;
    equalise(&tail, 0, LANES, m->symbols + offset * n_layers, m->variances + offset * n_layers);
}

FADE_INLINE void pick_data(size_t n_layers, const mmse *m, size_t stretch, fade_cf *symbols)
{
    const uint32_t *index = m->output->map.index;
    const fade_cf *all_symbols = m->symbols;
    const float *all_variances = m->variances;
    float *variances = m->output->variances;
    for (size_t i = m->data_before[stretch], end = m->data_before[stretch + 1]; i < end; i++) {
        const size_t from = (index[i] - stretch * STRETCH) * n_layers;
        memcpy(symbols + i * n_layers, all_symbols + from, n_layers * sizeof *symbols);
        memcpy(variances + i * n_layers, all_variances + from, n_layers * sizeof *variances);
    }
}

static void equalise_stretch(mmse *m, const mimo_grid *grid, size_t stretch, fade_cf *symbols)
{
    const size_t first = stretch * STRETCH, n_layers = grid->n_layers;
    const size_t done = m->data_before[stretch], n_data = m->data_before[stretch + 1] - done;
    if (n_data == 0) {
        return;
    }
    if (n_data == STRETCH) {
        equalise(grid, first, STRETCH, symbols + done * n_layers,
                 m->output->variances + done * n_layers);
        return;
    }
    const size_t count = grid->stride - first < STRETCH ? grid->stride - first : STRETCH;
    const size_t whole = count - count % LANES;
    equalise(grid, first, whole, m->symbols, m->variances);
    if (whole < count) {
        equalise_tail(m, grid, first + whole, whole);
    }
    /* Copies of a constant size need no call. */
    if (n_layers == 1) {
        pick_data(1, m, stretch, symbols);
    } else if (n_layers == 2) {
        pick_data(2, m, stretch, symbols);
    } else if (n_layers == 3) {
        pick_data(3, m, stretch, symbols);
    } else {
        pick_data(4, m, stretch, symbols);
    }
}

/* The nearest point is never further than the one sent, so its distance bounds the noise from
 * below. The bound is tight only for clean symbols, so those weigh most. */
static void check_against_decisions(mmse *m, const fade_cf *symbols, frame_powers *powers)
{
    const fade_modulation modulation = m->layout->modulation;
    const float half_gap_squared = 1.5F / (float)((1 << modulation) - 1);
    float *variances = m->output->variances;
    double sum = 0, weights = 0, squared_weights = 0;
    for (size_t i = 0; i < m->n_samples; i++) {
        const fade_cf symbol = symbols[m->samples[i]];
        const float variance = soft_variance(variances[m->samples[i]]);
        const double weight = variance < half_gap_squared ? half_gap_squared - variance : 0;
        sum += weight * fade_power(symbol - fade_qam_nearest(modulation, symbol)) / variance;
        weights += weight;
        squared_weights += weight * weight;
    }
    if (weights == 0) {
        return;
    }
    const float factor =
        (float)noise_raise(powers, sum / weights, weights * weights / squared_weights);
    if (factor > 1) {
        for (size_t i = 0, n = m->output->map.count * m->layout->n_tx; i < n; i++) {
            variances[i] *= factor;
        }
    }
}

static fade_status detect(void *state, const fade_frame *frame, const fade_estimate *channel,
                          fade_detection *out, fade_error *err)
{
    mmse *m = state;
    frame_powers powers;
    const fade_status status = noise_gauge_read(&m->gauge, frame, channel, &powers, err);
    if (status != FADE_OK) {
        return status;
    }
    const mimo_grid grid = {
        .channel = channel->channel,
        .received = frame->received,
        .stride = (size_t)m->layout->n_symbols * m->layout->n_subcarriers,
        .n_layers = m->layout->n_tx,
        .n_rx = m->layout->n_rx,
        .precision = powers.signal_lin > 0 ? (float)fmin(1 / powers.noise_lin, 1e37) : 0,
    };
    /* Working in the host's buffer saves a copy that would take a fifth of the time. */
    fade_cf *wanted_symbols = out->symbols;
    fade_cf *symbols = wanted_symbols ? wanted_symbols : m->output->symbols;
    for (size_t stretch = 0; stretch < m->n_stretches; stretch++) {
        equalise_stretch(m, &grid, stretch, symbols);
    }
    if (m->output->spreader) {
        despread(m->output->spreader, symbols, m->output->variances);
    }
    if (isnan(m->gauge.given_lin)) {
        check_against_decisions(m, symbols, &powers);
    }
    out->symbols = NULL;
    soft_detection(m->layout->modulation, symbols, m->output->variances,
                   m->output->map.count * grid.n_layers, out);
    out->symbols = wanted_symbols;
    out->has_symbols = wanted_symbols != NULL;
    noise_report(&powers, out);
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
