/* A repeated spreading code, one chip to a sample. A symbol is one period of it. */
#include "dsss.h"

#include "config/rows.h"
#include "frontend/follower.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SECTION dsss_keys
static const fade_param rows[] = {
    {FIELD(code, FADE_PARAM_REALS), REQUIRED,
     .help = "Chips, one per sample, at the start of each period"},
    {FIELD(period_chips, FADE_PARAM_INT), OPTIONAL, .min = 2, .max = 1 << 17,
     .help = "auto is the code's length"},
    {FIELD(window_chips, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Delays to search; auto is a quarter of the period"},
    {FIELD(sets, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 4096,
     .help = "Pilot periods in a frame"},
    {FIELD(data_periods, FADE_PARAM_INT), .min = 0, .max = 256,
     .help = "Periods after each pilot period that carry one symbol each"},
};

/* The unitary transform of the padded code, from its lowest bin to its highest. */
static fade_cf *code_spectrum(fade_arena *arena, const fade_list *code, size_t size)
{
    fade_cf *chips = fade_arena_alloc(arena, size, sizeof *chips);
    fade_cf *bins = fade_arena_alloc(arena, size, sizeof *bins);
    fade_fft *fft = chips && bins ? fade_fft_create(size, FADE_FFT_FORWARD) : NULL;
    if (!fft) {
        return NULL;
    }
    for (size_t i = 0; i < code->count; i++) {
        chips[i] = (float)(((const double *)code->items)[i] / sqrt((double)size));
    }
    fade_fft_run(fft, chips, bins);
    fade_fft_destroy(fft);
    const double null_level = 1e-10 * fade_energy(bins, size) / (double)size;
    for (size_t k = 0; k < size; k++) {
        const fade_cf value = bins[(k + size - size / 2) % size];
        chips[k] = fade_power(value) > null_level ? value : 0;
    }
    return chips;
}

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    dsss_keys *w = settings->keys;
    fade_signal *signal = &settings->signal;
    w->period_chips = w->period_chips == FADE_ABSENT ? (int64_t)w->code.count : w->period_chips;
    w->window_chips = w->window_chips == FADE_ABSENT ? (w->period_chips + 3) / 4 : w->window_chips;
    if ((int64_t)w->code.count > w->period_chips || w->window_chips > w->period_chips ||
        w->period_chips < 2) {
        return node_error(map, err,
                          "code and window_chips must fit in a period of 2 chips or more");
    }
    const size_t size = (size_t)w->period_chips, stride = (size_t)w->data_periods + 1;
    const size_t n_symbols = (size_t)w->sets * stride;
    fade_error why = {0};
    if (check_grid_size(1, 1, n_symbols, size, &why) != FADE_OK) {
        return node_error(map, err, "%s", why.message);
    }
    const fade_cf *spectrum = code_spectrum(arena, &w->code, size);
    fade_cf *pilots = fade_arena_alloc(arena, n_symbols * size, sizeof *pilots);
    if (!spectrum || !pilots) {
        return node_error(map, err, "no memory");
    }
    if (!(fade_energy(spectrum, size) > 1e-12 && fade_energy(spectrum, size) < 1e18)) {
        return node_error(node_get(map, "code"), err, "chips are of the order of 1, as in [1, -1]");
    }
    for (size_t s = 0; s < n_symbols; s += stride) {
        memcpy(pilots + s * size, spectrum, size * sizeof *pilots);
    }
    signal->n_tx = 1;
    signal->n_symbols = (uint32_t)n_symbols;
    signal->n_subcarriers = signal->fft_size = (uint32_t)size;
    signal->pilots = pilots;
    signal->spreading = FADE_SPREAD_CODE;
    signal->code_spectrum = spectrum;
    if (!describe_plain_grid(arena, signal, 0)) {
        return node_error(map, err, "no memory");
    }
    uint8_t *elements = (uint8_t *)signal->elements;
    for (size_t i = 0; i < n_symbols * size; i++) {
        elements[i] = spectrum[i % size] == 0 ? FADE_ELEMENT_UNUSED : elements[i];
    }
    signal->n_data = (size_t)(w->sets * w->data_periods);
    return FADE_OK;
}

static bool identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     fade_signal *signal, frame_shape *shape)
{
    const dsss_keys *keys = w->keys;
    const bool made = describe_shape(arena, signal, rate_hz, n_rx, w->kind->name, shape);
    fade_layout *l = &shape->layout;
    l->prefix_s = (double)keys->window_chips / rate_hz;
    l->delay_max_s = l->prefix_s - 0.5 / rate_hz;
    /* Sync puts the first path at 0, so it needs room before it. */
    l->delay_min_s = fmax((w->link.sync == SYNC_NONE ? -0.5 : -2.5) / rate_hz,
                          l->delay_max_s - signal->fft_size / rate_hz);
    snprintf(shape->title, sizeof shape->title, "DSSS, %u periods of %u chips", signal->n_symbols,
             signal->n_subcarriers);
    return made;
}

typedef struct {
    dsss_finder finder;
    follower *follower;
} dsss_receiver;

static void destroy(void *state)
{
    dsss_receiver *r = state;
    follower_destroy(r->follower);
    free(r);
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const dsss_keys *keys = w->keys;
    dsss_receiver *r = calloc(1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    r->finder.keys = keys;
    followed_signal sent = {.signal = w->signal, .scale = 1};
    identify(&sent.arena, w, context->input->rate_hz, context->input->n_rx, &sent.signal,
             &sent.shape);
    const double periods = SEARCH_PILOT_PERIODS * (double)(keys->data_periods + 1);
    const search_plan plan = {.method = search_dsss,
                              .user = &r->finder,
                              .length = follower_search_length(&w->signal, periods),
                              .least_length = signal_frame_length(&w->signal)};
    r->follower = follower_create(context, &w->link, &plan, &sent, err);
    if (!r->follower) {
        destroy(r);
        return NULL;
    }
    return r;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    follower_restart(((dsss_receiver *)state)->follower, time_s, elapsed);
}

static fade_status step(void *state, bool last, fade_error *err)
{
    return follower_run(((dsss_receiver *)state)->follower, last, err);
}

const waveform dsss_waveform = {
    .name = "dsss",
    .type = FADE_WAVEFORM_DSSS,
    .traits = WAVEFORM_LINK,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(dsss_keys),
    .describe = describe,
    .identify = identify,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
};
