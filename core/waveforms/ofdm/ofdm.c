/* OFDM with a cyclic prefix and known pilots. */
#include "uplink.h"

#include "config/rows.h"
#include "frontend/follower.h"

#include <stdlib.h>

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
    {FIELD(cell_id, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 503,
     .help = "lte-uplink: a real cell's identity, which the keys below need"},
    {FIELD(channel, FADE_PARAM_CHOICE), CHOICES("pusch", "srs", "pucch"),
     .help = "The shared channel, the sounding signal or the control channel"},
    {FIELD(group_hopping, FADE_PARAM_BOOL), .help = "The cell's groupHoppingEnabled"},
    {FIELD(sequence_hopping, FADE_PARAM_BOOL), .help = "The cell's sequenceHoppingEnabled"},
    {FIELD(group_assignment, FADE_PARAM_INT), .min = 0, .max = 29,
     .help = "The cell's groupAssignmentPUSCH"},
    {FIELD(cyclic_shift, FADE_PARAM_INT), .min = 0, .max = 7, .help = "The cell's cyclicShift"},
    {FIELD(users, FADE_PARAM_REALS), .min = 0, .max = 7,
     .help = "Each user's cyclic shift: its grant's field for pusch, or its cyclicShift for srs"},
    {FIELD(longest_pause_s, FADE_PARAM_REAL), .unit = "s", .default_value.real = 0.01, .min = 0.001,
     .max = 0.04, .help = "From one subframe that has the signal to the next"},
    {FIELD(srs_comb, FADE_PARAM_INT), .min = 0, .max = 1, .help = "srs: transmissionComb"},
    {FIELD(pucch_format, FADE_PARAM_CHOICE), CHOICES("1", "2", "2a", "2b"),
     .help = "pucch: 1 stands for 1a and 1b too"},
    {FIELD(pucch_resource, FADE_PARAM_INT), .min = 0, .max = 2047,
     .help = "pucch: the resource's index"},
    {FIELD(pucch_shift_step, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 3,
     .help = "pucch: the cell's deltaPUCCH-Shift"},
    {FIELD(pucch_mixed_shifts, FADE_PARAM_INT), .min = 0, .max = 7,
     .help = "pucch: the cell's nCS-AN"},
    {FIELD(pucch_format2_prb, FADE_PARAM_INT), .default_value.integer = 1, .min = 0, .max = 98,
     .help = "pucch: the cell's nRB-CQI"},
};

static fade_status describe(fade_arena *arena, waveform_settings *w, const node *map,
                            fade_error *err)
{
    return describe_pilots(arena, w->keys, map, &w->signal, err);
}

static bool is_cell(const waveform_settings *w)
{
    return ((const ofdm_keys *)w->keys)->uplink.n_users > 0;
}

static bool identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     fade_signal *signal, frame_shape *shape)
{
    if (is_cell(w)) {
        return uplink_identify(arena, w, rate_hz, n_rx, shape);
    }
    const bool made = describe_shape(arena, signal, rate_hz, n_rx, w->kind->name, shape);
    snprintf(shape->title, sizeof shape->title, "OFDM, %u subcarriers x %u symbols, %u tx",
             signal->n_subcarriers, signal->n_symbols, signal->n_tx);
    return made;
}

static follower *follow_pattern(const waveform_settings *w, const waveform_context *context,
                                fade_error *err)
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

/* One of the two is NULL. */
typedef struct {
    follower *pattern;
    uplink *cell;
} ofdm_receiver;

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    ofdm_receiver *r = calloc(1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    } else if (is_cell(w)) {
        r->cell = uplink_create(w, context, err);
    } else {
        r->pattern = follow_pattern(w, context, err);
    }
    if (r && !r->cell && !r->pattern) {
        free(r);
        return NULL;
    }
    return r;
}

static void destroy(void *state)
{
    ofdm_receiver *r = state;
    follower_destroy(r->pattern);
    uplink_destroy(r->cell);
    free(r);
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    const ofdm_receiver *r = state;
    follower_restart(r->cell ? uplink_follower(r->cell) : r->pattern, time_s, elapsed);
}

static fade_status step(void *state, bool last, fade_error *err)
{
    const ofdm_receiver *r = state;
    return follower_run(r->cell ? uplink_follower(r->cell) : r->pattern, last, err);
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
    .destroy = destroy,
    .restart = restart,
    .step = step,
};
