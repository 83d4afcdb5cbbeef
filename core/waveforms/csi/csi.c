/* Measured channel state, as frames whose pilots are all 1. Each sender and shape is a stream. */
#include "csi.h"
#include "sender.h"

#include "config/rows.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Whose mending is remembered. The one that has been silent longest makes room. */
enum { MAX_SENDERS = 64 };

#define SECTION csi_keys
static const fade_param rows[] = {
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e12,
     .help = "Needed for bearings where the file does not say; overrides it otherwise"},
    {FIELD(subcarrier_offsets_hz, FADE_PARAM_REALS), .unit = "Hz", .min = -1e11, .max = 1e11,
     .help = "Of each column of an array, from the carrier"},
    {FIELD(snapshot_times_s, FADE_PARAM_REALS), .unit = "s", .help = "Of each snapshot, ascending"},
    {FIELD(snapshot_interval_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-9, .max = 1e6,
     .help = "In place of the times"},
    {FIELD(snapshots_per_frame, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 4096,
     .help = "More than one lets an estimator see Doppler"},
    {FIELD(coherent, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "false: each snapshot has its own phase and timing, as in any Wi-Fi log"},
    {FIELD(tap_interval_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-12, .max = 1,
     .help = "The array holds impulse responses, with taps this far apart"},
    {FIELD(bandwidth_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e12,
     .help = "The middle part of an array's or sweep's band to use"},
    {FIELD(variable, FADE_PARAM_TEXT), .help = "The channel's array in a .mat or .npz file"},
    {FIELD(axis, FADE_PARAM_TEXT), .help = "The variable with its frequencies or delays"},
    {FIELD(axis_unit, FADE_PARAM_TEXT), .help = "Of the axis: Hz, kHz, MHz, GHz, s, us or ns"},
    {FIELD(dimensions, FADE_PARAM_TEXTS),
     .help = "Names the array's axes in order: time, tx, rx, and subcarrier or tap"},
    {FIELD(parameter, FADE_PARAM_TEXTS),
     .help = "Of a Touchstone file: S21 by default; a list gives an antenna for each"},
    {FIELD(files, FADE_PARAM_CHOICE), CHOICES("positions", "elements"),
     .help = "What several sweeps are: places of one antenna, or elements of one array"},
    {FIELD(sender, FADE_PARAM_TEXT), .help = "Take only this Wi-Fi address"},
    {FIELD(filter, FADE_PARAM_CHOICE), CHOICES("estimate", "keep"),
     .help = "Of Wi-Fi radios without a through calibration: take an estimate of it out, or not"},
};

typedef struct {
    const csi_keys *keys;
    const waveform_context *context;
    sender *senders[MAX_SENDERS]; /* the latest first */
    size_t n_senders;
} csi;

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    const csi_keys *w = settings->keys;
    (void)arena;
    if (w->snapshot_times_s.given && !isnan(w->snapshot_interval_s)) {
        return node_error(map, err, "give one of snapshot_times_s and snapshot_interval_s");
    }
    if (w->subcarrier_offsets_hz.given && !isnan(w->tap_interval_s)) {
        return node_error(map, err, "give one of subcarrier_offsets_hz and tap_interval_s");
    }
    const double *times = w->snapshot_times_s.items;
    for (size_t i = 1; i < w->snapshot_times_s.count; i++) {
        if (times[i] < times[i - 1]) {
            return node_error(node_get(map, "snapshot_times_s"), err, "time %zu goes backwards", i);
        }
    }
    return FADE_OK;
}

static void *create(const waveform_settings *settings, const waveform_context *context,
                    fade_error *err)
{
    csi *c = calloc(1, sizeof *c);
    if (!c) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *c = (csi){.keys = settings->keys, .context = context};
    return c;
}

static void destroy(void *state)
{
    csi *c = state;
    for (size_t i = 0; i < c->n_senders; i++) {
        sender_destroy(c->senders[i]);
    }
    free(c);
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    csi *c = state;
    (void)time_s;
    (void)elapsed;
    for (size_t i = 0; i < c->n_senders; i++) {
        sender_restart(c->senders[i]);
    }
}

static sender *sender_of(csi *c, const fade_channel_state *snapshot, fade_error *err)
{
    size_t place = 0;
    while (place < c->n_senders && !sender_matches(c->senders[place], snapshot)) {
        place++;
    }
    sender *found = place < c->n_senders ? c->senders[place]
                                         : sender_create(snapshot, c->keys, c->context, err);
    if (!found) {
        return NULL;
    }
    if (place == MAX_SENDERS) {
        sender_destroy(c->senders[--place]);
    }
    c->n_senders += place == c->n_senders;
    memmove(c->senders + 1, c->senders, place * sizeof(sender *));
    c->senders[0] = found;
    return found;
}

static fade_status take(void *state, const fade_block *block, fade_error *err)
{
    csi *c = state;
    const char *fault = fade_channel_state_fault(block->data), *only = c->keys->sender;
    if (fault) {
        return fade_error_set(err, FADE_ERR_FORMAT, "a snapshot has %s", fault);
    }
    /* The block's carrier may have been given on the command line. */
    fade_channel_state copy = *(const fade_channel_state *)block->data, *snapshot = &copy;
    copy.carrier_hz = block->carrier_hz > 0 ? block->carrier_hz : copy.carrier_hz;
    if (only && *only && strcasecmp(only, snapshot->sender) != 0) {
        if (c->n_senders == 0) {
            c->context->port->miss(c->context->port->user, "no packet is from waveform.sender");
        }
        return FADE_OK;
    }
    sender *s = sender_of(c, snapshot, err);
    return s ? sender_take(s, snapshot, err) : err->code;
}

const waveform csi_waveform = {
    .name = "csi",
    .type = FADE_WAVEFORM_CSI,
    .traits = WAVEFORM_DETECTED,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(csi_keys),
    .describe = describe,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .take = take,
    .reader = &csi_reader,
};
