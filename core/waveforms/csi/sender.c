#include "sender.h"
#include "align.h"
#include "filter.h"
#include "shifts.h"
#include "steps.h"

#include "frontend/describe.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Packets come when they will; this only sets the scale of an estimator's memory. */
#define PACKET_INTERVAL_S 0.01
/* The symbol of 802.11n. 802.11ax could show longer delays, but no room has them. */
#define WIFI_SYMBOL_S 3.2e-6

struct sender {
    fade_arena arena;
    const waveform_context *context;
    fade_channel_state form; /* of the first snapshot, without its values */
    band band;
    frame_shape shape;
    size_t per_frame, n_held;
    bool is_spoilt, has_sent, has_named_jumps;
    double frame_time_s;
    uint64_t n_frames;
    fade_cf *snapshot, *grid;
    double *times_s;
    aligner *aligner; /* each of these is NULL where it does not apply */
    step_finder *steps;
    filter_estimate *filter;
    shift_finder *shifts;
};

static void set_delays(fade_layout *l, const band *b, uint32_t flags)
{
    const double alias_s = b->spacing_hz > 0 ? 1 / b->spacing_hz : 0;
    const double range_s = flags & FADE_STATE_WIFI ? fmin(alias_s, WIFI_SYMBOL_S) : alias_s;
    /* Absolute delays are negative only by an error of calibration. */
    const bool is_absolute = flags & FADE_STATE_ABSOLUTE && !(flags & FADE_STATE_INCOHERENT);
    l->delay_min_s = -range_s / (is_absolute ? 32 : 4);
    l->delay_max_s = l->delay_min_s + range_s;
    l->prefix_s = range_s / 4;
    l->sample_period_s = b->width > 1 ? 1 / (band_span_hz(b) + b->spacing_hz) : 1;
}

static void name_shape(sender *s)
{
    const band *b = &s->band;
    const bool is_wifi = s->form.flags & FADE_STATE_WIFI;
    const char *name = s->form.sender[0] ? s->form.sender : is_wifi ? "unknown" : "csi";
    snprintf(s->shape.transmitter, sizeof s->shape.transmitter, "%s", name);
    snprintf(s->shape.title, sizeof s->shape.title, "channel state%s%s, %zu x %zu, %.4g MHz",
             s->form.sender[0] ? " of " : "", s->form.sender, b->n_tx, b->n_rx,
             (band_span_hz(b) + b->spacing_hz) / 1e6);
}

/* Each stream of a snapshot is a symbol of its own, and all have the snapshot's time. */
static bool lay_out(sender *s, const csi_keys *keys)
{
    const band *b = &s->band;
    const uint32_t flags = s->form.flags | (keys->coherent ? 0U : FADE_STATE_INCOHERENT);
    const size_t n_symbols = s->per_frame * b->n_tx, plane = n_symbols * b->width;
    double *times_s = fade_arena_alloc(&s->arena, n_symbols, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(&s->arena, b->n_tx * plane, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(&s->arena, plane, 1);
    s->times_s = fade_arena_alloc(&s->arena, n_symbols, sizeof *s->times_s);
    s->grid = fade_arena_alloc(&s->arena, b->n_rx * plane, sizeof *s->grid);
    s->snapshot = fade_arena_alloc(&s->arena, band_links(b) * b->width, sizeof *s->snapshot);
    if (s->arena.failed) {
        return false;
    }
    const double interval_s = s->form.interval_s > 0    ? s->form.interval_s
                              : flags & FADE_STATE_WIFI ? PACKET_INTERVAL_S
                                                        : 1;
    for (size_t i = 0; i < plane; i++) {
        const size_t symbol = i / b->width, snapshot = symbol / b->n_tx;
        pilots[symbol % b->n_tx * plane + i] = 1;
        elements[i] = FADE_ELEMENT_PILOT;
        times_s[symbol] = (double)snapshot * interval_s;
    }
    s->shape = (frame_shape){
        .n_pilot_frames = 1,
        .n_channels = s->form.n_rx,
        .layout = {
            .struct_size = sizeof(fade_layout),
            .flags =
                (flags & FADE_STATE_UNEVEN ? FADE_LAYOUT_UNEVEN : 0U) |
                (flags & (FADE_STATE_INCOHERENT | FADE_STATE_PLACES) ? FADE_LAYOUT_INCOHERENT : 0U),
            .n_tx = (uint32_t)b->n_tx,
            .n_rx = (uint32_t)b->n_rx,
            .n_symbols = (uint32_t)n_symbols,
            .n_subcarriers = (uint32_t)b->width,
            .freqs_hz = b->freqs_hz,
            .times_s = times_s,
            .pilots = pilots,
            .elements = elements,
            .frame_period_s = (double)s->per_frame * interval_s,
            .carrier_hz = isnan(keys->carrier_hz) ? s->form.carrier_hz : keys->carrier_hz,
            .modulation = FADE_QPSK}};
    set_delays(&s->shape.layout, b, flags);
    name_shape(s);
    if (flags & FADE_STATE_NO_PHASE) {
        return true;
    }
    const bool is_wifi = flags & FADE_STATE_WIFI;
    s->steps = step_finder_create(&s->arena, b);
    s->shifts = is_wifi ? shift_finder_create(&s->arena, b) : NULL;
    s->filter = is_wifi && keys->filter == FILTER_ESTIMATE ? filter_create(&s->arena, b) : NULL;
    s->aligner = flags & FADE_STATE_INCOHERENT ? aligner_create(b, flags) : NULL;
    return !s->arena.failed && (s->aligner || !(flags & FADE_STATE_INCOHERENT));
}

static bool set_band(sender *s, const fade_channel_state *first, size_t n_rx)
{
    const size_t width = first->n_subcarriers;
    double *freqs_hz = fade_arena_alloc(&s->arena, 2 * width, sizeof *freqs_hz);
    if (!freqs_hz) {
        return false;
    }
    double *gaps_hz = mempcpy(freqs_hz, first->freqs_hz, width * sizeof *freqs_hz);
    for (size_t k = 1; k < width; k++) {
        gaps_hz[k - 1] = freqs_hz[k] - freqs_hz[k - 1];
    }
    s->band =
        (band){first->n_tx, n_rx, width, freqs_hz, width > 1 ? fade_median(gaps_hz, width - 1) : 0};
    return true;
}

sender *sender_create(const fade_channel_state *first, const csi_keys *keys,
                      const waveform_context *context, fade_error *err)
{
    const fade_list *map = &context->channel_map;
    const size_t n_rx = map->count ? map->count : first->n_rx;
    for (size_t rx = 0; rx < map->count; rx++) {
        if (((const double *)map->items)[rx] >= first->n_rx) {
            fade_error_set(err, FADE_ERR_RANGE,
                           "array.channel_map names channel %g, and the input has %u",
                           ((const double *)map->items)[rx], first->n_rx);
            return NULL;
        }
    }
    if (check_grid_size(first->n_tx, n_rx, (uint64_t)keys->snapshots_per_frame * first->n_tx,
                        first->n_subcarriers, err) != FADE_OK) {
        return NULL;
    }
    fade_arena arena = {0};
    sender *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (s) {
        *s = (sender){.arena = arena,
                      .context = context,
                      .form = *first,
                      .per_frame = (size_t)keys->snapshots_per_frame};
    }
    if (!s || !set_band(s, first, n_rx) || !lay_out(s, keys)) {
        sender_destroy(s);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    return s;
}

void sender_destroy(sender *s)
{
    if (s) {
        aligner_destroy(s->aligner);
        fade_arena_free(&s->arena);
    }
}

bool sender_matches(const sender *s, const fade_channel_state *snapshot)
{
    const fade_channel_state *f = &s->form;
    const void *freqs = s->band.freqs_hz;
    return f->n_tx == snapshot->n_tx && f->n_rx == snapshot->n_rx &&
           f->n_subcarriers == snapshot->n_subcarriers &&
           ((f->flags ^ snapshot->flags) & ~(uint32_t)STATE_PREVIEW) == 0 &&
           (isnan(f->carrier_hz) ? isnan(snapshot->carrier_hz)
                                 : f->carrier_hz == snapshot->carrier_hz) &&
           strcmp(f->sender, snapshot->sender) == 0 &&
           memcmp(freqs, snapshot->freqs_hz, f->n_subcarriers * sizeof(double)) == 0;
}

void sender_restart(sender *s)
{
    s->n_held = 0;
    if (s->aligner) {
        aligner_restart(s->aligner);
    }
}

static void warn(const sender *s, const char *kind, const char *text)
{
    const bool is_named = s->form.sender[0];
    send_event(&s->context->port->events, "warning",
               json_pack("{sssssf}", "kind", kind, "transmitter", s->shape.transmitter, "time_s",
                         s->frame_time_s),
               "%s%s%s", s->form.sender, is_named ? ": " : "", text);
}

/* Returns whether the snapshots before this one no longer fit it. */
static bool mend(sender *s)
{
    const phase_step *step = s->steps ? remove_steps(s->steps, s->snapshot) : NULL;
    if (step) {
        char text[160];
        snprintf(text, sizeof text,
                 "the phase steps by %.0f degrees at %.6g MHz from the carrier, as when sub-bands "
                 "are rotated; each such step is turned back",
                 step->turns * 360, step->freq_hz / 1e6);
        warn(s, "phase_step", text);
    }
    if (step && s->aligner) {
        aligner_restart(s->aligner);
    }
    if (step && s->filter) {
        filter_restart(s->filter);
    }
    if (s->aligner) {
        align(s->aligner, s->snapshot);
    }
    if (s->aligner && antennas_jump(s->aligner) && !s->has_named_jumps) {
        s->has_named_jumps = true;
        warn(s, "antenna_jumps",
             "the antennas' phases jump against each other from packet to packet, so there can be "
             "no bearing");
    }
    if (s->filter && !s->context->keeps_filter) {
        remove_filter(s->filter, s->snapshot);
    }
    if (s->shifts) {
        look_for_shifts(s->shifts, s->snapshot);
    }
    return step != NULL;
}

static uint32_t doubts(const sender *s)
{
    return (s->form.flags & FADE_STATE_NO_PHASE ? FLAG_NO_PHASE : 0U) |
           (s->form.flags & FADE_STATE_WIFI && !s->context->keeps_filter ? FLAG_UNCALIBRATED_FILTER
                                                                         : 0U) |
           (s->has_named_jumps ? FLAG_ANTENNA_SLIP : 0U) |
           (s->shifts && has_cyclic_shifts(s->shifts) ? FLAG_CYCLIC_SHIFT : 0U);
}

static fade_status send_frame(sender *s, bool after_gap, fade_error *err)
{
    const frame_port *port = s->context->port;
    const fade_layout *l = &s->shape.layout;
    const frame_buffer *buffer = port->open(port->user, &s->shape, err);
    if (!buffer) {
        return err->code;
    }
    const frame_facts facts = {.time_s = s->frame_time_s,
                               .count = s->n_frames++,
                               .flags = doubts(s),
                               .cfo_hz = NAN,
                               .clock_ppm = NAN};
    if (s->is_spoilt) {
        port->gap(port->user, &s->shape);
        send_event(&port->events, "warning",
                   json_pack("{sssf}", "kind", "not_finite", "time_s", facts.time_s),
                   "the frame at %.6f s has values that are not finite, and is left out",
                   facts.time_s);
        return FADE_OK;
    }
    if (!s->has_sent && facts.flags & FLAG_NO_PHASE) {
        warn(s, "no_phase",
             "the values are real, as magnitudes are; without their phase there is no bearing, "
             "and delays are not the channel's");
    }
    if (s->has_sent && after_gap) {
        port->gap(port->user, &s->shape);
    }
    s->has_sent = true;
    memcpy(buffer->grid, s->grid,
           (size_t)l->n_rx * l->n_symbols * l->n_subcarriers * sizeof *s->grid);
    memcpy(buffer->times_s, s->times_s, l->n_symbols * sizeof *s->times_s);
    port->submit(port->user, &s->shape, &facts);
    return FADE_OK;
}

fade_status sender_take(sender *s, const fade_channel_state *snapshot, fade_error *err)
{
    const band *b = &s->band;
    const fade_list *map = &s->context->channel_map;
    const size_t row_bytes = b->width * sizeof(fade_cf);
    for (size_t link = 0; link < band_links(b); link++) {
        const size_t rx = link % b->n_rx;
        const size_t channel = map->count ? (size_t)((const double *)map->items)[rx] : rx;
        memcpy(s->snapshot + link * b->width,
               snapshot->values + (link / b->n_rx * snapshot->n_rx + channel) * b->width,
               row_bytes);
    }
    const bool is_finite = fade_energy(s->snapshot, band_links(b) * b->width) < 1e30;
    s->is_spoilt = (s->n_held && s->is_spoilt) || !is_finite;
    s->frame_time_s = s->n_held ? s->frame_time_s : snapshot->time_s;
    const bool has_changed = is_finite && mend(s);
    if (snapshot->flags & STATE_PREVIEW) {
        return FADE_OK;
    }
    for (size_t link = 0; link < band_links(b); link++) {
        const size_t symbol = s->n_held * b->n_tx + link / b->n_rx;
        memcpy(s->grid + (link % b->n_rx * s->shape.layout.n_symbols + symbol) * b->width,
               s->snapshot + link * b->width, row_bytes);
        s->times_s[symbol] = fmax(snapshot->time_s - s->frame_time_s, 0);
    }
    s->n_held = (s->n_held + 1) % s->per_frame;
    return s->n_held ? FADE_OK
                     : send_frame(s, has_changed || s->form.flags & FADE_STATE_PLACES, err);
}
