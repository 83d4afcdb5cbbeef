/* OFDM with a cyclic prefix and known pilots. */
#include "ofdm.h"

#include "config/rows.h"
#include "frontend/follower.h"

/* Enough to average the noise out of the prefixes' correlation. */
enum { SEARCH_SYMBOLS = 160 };

#define SECTION ofdm_keys
static const fade_param rows[] = {
    {FIELD(pilots, FADE_PARAM_TEXT), .default_value.text = "comb",
     .help = "comb, block, walsh, teds, lte-uplink, or a complex .npy [tx, symbol, subcarrier]"},
    {FIELD(fft_size, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Samples in a symbol's body; a pattern has its own default"},
    {FIELD(cp_length, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 1 << 17,
     .help = "Samples in the prefix"},
    {FIELD(subcarriers, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Of a pattern"},
    {FIELD(symbols, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 4096,
     .help = "In a pattern's frame"},
    {FIELD(antennas, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = FADE_MAX_TX,
     .help = "That send a comb, block or walsh pattern"},
    {FIELD(pilot_spacing, FADE_PARAM_INT), .default_value.integer = 4, .min = 1, .max = 1024,
     .help = "Subcarriers between a comb's pilots"},
    {FIELD(pilot_interval, FADE_PARAM_INT), .default_value.integer = 4, .min = 1, .max = 4096,
     .help = "Symbols between the pilots of a comb or block"},
    {FIELD(cell_prb, FADE_PARAM_INT), .default_value.integer = 25, .min = 6, .max = 100,
     .help = "lte-uplink: the cell's resource blocks"},
    {FIELD(prb, FADE_PARAM_INT), .default_value.integer = 6, .min = 1, .max = 100,
     .help = "lte-uplink: those allocated"},
    {FIELD(first_prb, FADE_PARAM_INT), .min = 0, .max = 99,
     .help = "lte-uplink: the first of them"},
    {FIELD(prefix, FADE_PARAM_CHOICE), CHOICES("normal", "extended"), .help = "lte-uplink"},
};

static fade_status describe(fade_arena *arena, waveform_settings *w, const node *map,
                            fade_error *err)
{
    return describe_pilots(arena, w->keys, map, &w->signal, err);
}

static bool identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     fade_signal *signal, frame_shape *shape)
{
    const bool made = describe_shape(arena, signal, rate_hz, n_rx, w->kind->name, shape);
    snprintf(shape->title, sizeof shape->title, "OFDM, %u subcarriers x %u symbols, %u tx",
             signal->n_subcarriers, signal->n_symbols, signal->n_tx);
    return made;
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const samples *input = context->input;
    followed_signal sent = {.signal = w->signal, .scale = 1};
    identify(&sent.arena, w, input->rate_hz, input->n_rx, &sent.signal, &sent.shape);
    const search_plan plan = {.method = search_ofdm,
                              .length = follower_search_length(&w->signal, SEARCH_SYMBOLS),
                              .least_length = signal_frame_length(&w->signal),
                              .spacing_hz = input->rate_hz / w->signal.fft_size};
    return follower_create(context, &w->link, &plan, &sent, err);
}

const waveform ofdm_waveform = {
    .name = "ofdm",
    .type = FADE_WAVEFORM_OFDM,
    .traits = WAVEFORM_LINK,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(ofdm_keys),
    .describe = describe,
    .identify = identify,
    .create = create,
    .destroy = follower_destroy,
    .restart = follower_restart,
    .step = follower_run,
};
