/* Measured channel state, as frames whose pilots are all 1. */
#include "csi.h"

#include "config/rows.h"

#include <fadescope/channel_state.h>
#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>

/* Snapshots that the reference for alignment remembers: few, since the channel moves. */
enum { REFERENCE_SNAPSHOTS = 4 };

#define SECTION csi_keys
static const fade_param key_rows[] = {
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e12,
     .help = "Needed for bearings"},
    {FIELD(subcarrier_offsets_hz, FADE_PARAM_REALS), REQUIRED, .unit = "Hz", .min = -1e11,
     .max = 1e11, .help = "Of each column, from the carrier"},
    {FIELD(snapshot_times_s, FADE_PARAM_REALS), .unit = "s", .help = "Of each snapshot, ascending"},
    {FIELD(snapshot_interval_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-9, .max = 1e6,
     .help = "In place of the times"},
    {FIELD(snapshots_per_frame, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 4096,
     .help = "More than one lets an estimator see Doppler"},
    {FIELD(coherent, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "false: each snapshot has its own phase and timing"},
};

typedef struct {
    fade_arena arena;
    const csi_keys *keys;
    const waveform_context *context;
    frame_shape shape;
    size_t n_channels, n_aligned;
    bool is_spoilt;
    uint32_t *column_of; /* for each subcarrier in ascending order */
    double alias_s;
    fade_cf *reference, *product, *turning, *step;
} csi;

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    const csi_keys *w = settings->keys;
    (void)arena;
    if (w->snapshot_times_s.given == !isnan(w->snapshot_interval_s)) {
        return node_error(map, err, "give one of snapshot_times_s and snapshot_interval_s");
    }
    const double *times = w->snapshot_times_s.items;
    for (size_t i = 1; i < w->snapshot_times_s.count; i++) {
        if (times[i] < times[i - 1]) {
            return node_error(node_get(map, "snapshot_times_s"), err, "time %zu goes backwards", i);
        }
    }
    return FADE_OK;
}

static double time_of(const csi *c, size_t snapshot)
{
    const csi_keys *w = c->keys;
    const double *times_s = w->snapshot_times_s.items;
    return w->snapshot_times_s.given ? times_s[snapshot]
                                     : (double)snapshot * w->snapshot_interval_s;
}

static int by_offset(const void *left, const void *right, void *offsets)
{
    const double a = ((const double *)offsets)[*(const uint32_t *)left];
    const double b = ((const double *)offsets)[*(const uint32_t *)right];
    return (a > b) - (a < b);
}

static fade_status sort_subcarriers(csi *c, double *freqs_hz, double *gaps_hz, fade_error *err)
{
    const fade_list *offsets = &c->keys->subcarrier_offsets_hz;
    const size_t width = offsets->count;
    for (uint32_t k = 0; k < width; k++) {
        c->column_of[k] = k;
    }
    qsort_r(c->column_of, width, sizeof *c->column_of, by_offset, (void *)offsets->items);
    for (size_t k = 0; k < width; k++) {
        freqs_hz[k] = ((const double *)offsets->items)[c->column_of[k]];
        gaps_hz[k] = k ? freqs_hz[k] - freqs_hz[k - 1] : 0;
        if (k && gaps_hz[k] == 0) {
            return fade_error_set(err, FADE_ERR_RANGE, "subcarrier_offsets_hz repeats %g",
                                  freqs_hz[k]);
        }
    }
    c->alias_s = width > 1 ? 1 / fade_median(gaps_hz + 1, width - 1) : 0;
    return FADE_OK;
}

static fade_status make_layout(csi *c, fade_error *err)
{
    const csi_keys *w = c->keys;
    const fade_list *map = &c->context->channel_map;
    const size_t width = w->subcarrier_offsets_hz.count, rows = (size_t)w->snapshots_per_frame;
    const size_t n_rx = map->count ? map->count : c->n_channels;
    fade_arena *arena = &c->arena;
    double *freqs_hz = fade_arena_alloc(arena, 2 * width, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, rows, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(arena, rows * width, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(arena, rows * width, 1);
    c->column_of = fade_arena_alloc(arena, width, sizeof *c->column_of);
    c->reference = fade_arena_alloc(arena, n_rx * width, sizeof(fade_cf));
    c->product = fade_arena_alloc(arena, width, sizeof(fade_cf));
    c->turning = fade_arena_alloc(arena, width, sizeof(fade_cf));
    c->step = fade_arena_alloc(arena, width, sizeof(fade_cf));
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    if (sort_subcarriers(c, freqs_hz, freqs_hz + width, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    for (size_t i = 0; i < rows * width; i++) {
        pilots[i] = 1;
        elements[i] = FADE_ELEMENT_PILOT;
        times_s[i / width] = time_of(c, i / width) - time_of(c, 0);
    }
    const size_t count = w->snapshot_times_s.count;
    const double interval_s = count > 1
                                  ? (time_of(c, count - 1) - time_of(c, 0)) / (double)(count - 1)
                                  : w->snapshot_interval_s;
    c->shape = (frame_shape){
        .n_pilot_frames = 1,
        .n_channels = (uint32_t)c->n_channels,
        .transmitter = "csi",
        .title = "channel state",
        .layout = {.struct_size = sizeof(fade_layout),
                   .flags = (w->snapshot_times_s.given ? FADE_LAYOUT_UNEVEN : 0U) |
                            (w->coherent ? 0U : FADE_LAYOUT_INCOHERENT),
                   .n_tx = 1,
                   .n_rx = (uint32_t)n_rx,
                   .n_symbols = (uint32_t)rows,
                   .n_subcarriers = (uint32_t)width,
                   .freqs_hz = freqs_hz,
                   .times_s = times_s,
                   .pilots = pilots,
                   .elements = elements,
                   .frame_period_s = (double)rows * (interval_s > 0 ? interval_s : 1),
                   .carrier_hz = w->carrier_hz,
                   .delay_min_s = -c->alias_s / 4,
                   .delay_max_s = c->alias_s * 3 / 4,
                   .prefix_s = c->alias_s / 4,
                   .sample_period_s =
                       width > 1 ? 1 / (freqs_hz[width - 1] - freqs_hz[0] + 1 / c->alias_s) : 1,
                   .modulation = FADE_QPSK}};
    return FADE_OK;
}

/* The delay, among `count` from `first_s`, at which c->product adds up best. */
static double best_delay(csi *c, double first_s, double step_s, size_t count)
{
    const fade_layout *l = &c->shape.layout;
    for (size_t k = 0; k < l->n_subcarriers; k++) {
        c->turning[k] = fade_turn(-l->freqs_hz[k] * first_s);
        c->step[k] = fade_turn(-l->freqs_hz[k] * step_s);
    }
    double best = -1, best_s = 0;
    for (size_t i = 0; i < count; i++) {
        const double size = cabsf(fade_dot(c->product, c->turning, l->n_subcarriers));
        best_s = size > best ? first_s + (double)i * step_s : best_s;
        best = fmax(best, size);
        for (size_t k = 0; k < l->n_subcarriers; k++) {
            c->turning[k] *= c->step[k];
        }
    }
    return best_s;
}

/* Gives a snapshot the timing and phase of those before it, with one shift for all antennas. The
 * first has its strongest path put at delay 0. */
static void align(csi *c, fade_cf *row, size_t plane)
{
    const fade_layout *l = &c->shape.layout;
    const size_t width = l->n_subcarriers;
    size_t loudest = 0;
    for (size_t rx = 1; rx < l->n_rx; rx++) {
        loudest = fade_energy(row + rx * plane, width) > fade_energy(row + loudest * plane, width)
                      ? rx
                      : loudest;
    }
    for (size_t k = 0; k < width; k++) {
        c->product[k] = c->n_aligned ? 0 : row[loudest * plane + k];
        for (size_t rx = 0; c->n_aligned && rx < l->n_rx; rx++) {
            c->product[k] += row[rx * plane + k] * conjf(c->reference[rx * width + k]);
        }
    }
    const size_t count = (size_t)fmin(3 * c->alias_s / l->sample_period_s + 1, 1e5);
    double step_s = c->alias_s / (double)count,
           delay_s = best_delay(c, -c->alias_s / 2, step_s, count);
    for (int32_t pass = 0; pass < 3; pass++, step_s /= 8) {
        delay_s = best_delay(c, delay_s - step_s, step_s / 8, 17);
    }
    for (size_t k = 0; k < width; k++) {
        c->turning[k] = fade_turn(-l->freqs_hz[k] * delay_s);
    }
    const fade_cf sum = fade_dot(c->product, c->turning, width);
    c->n_aligned += cabsf(sum) > 0;
    const float weight =
        1 / (float)(c->n_aligned < REFERENCE_SNAPSHOTS ? c->n_aligned + !c->n_aligned
                                                       : REFERENCE_SNAPSHOTS);
    for (size_t i = 0; cabsf(sum) > 0 && i < l->n_rx * width; i++) {
        fade_cf *value = &row[i / width * plane + i % width];
        *value *= conjf(c->turning[i % width] * (sum / cabsf(sum)));
        c->reference[i] += weight * (*value - c->reference[i]);
    }
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    fade_arena arena = {0};
    csi *c = fade_arena_alloc(&arena, 1, sizeof *c);
    if (!c) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *c = (csi){.arena = arena, .keys = w->keys, .context = context};
    return c;
}

static void destroy(void *state)
{
    fade_arena_free(&((csi *)state)->arena);
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    (void)time_s, (void)elapsed;
    ((csi *)state)->n_aligned = 0;
}

static fade_status take(void *state, const fade_block *block, fade_error *err)
{
    csi *c = state;
    const fade_channel_state *snapshot = block->data;
    const frame_port *port = c->context->port;
    const bool is_first = c->n_channels == 0;
    c->n_channels = snapshot->n_rx;
    const frame_buffer *buffer =
        is_first && make_layout(c, err) != FADE_OK ? NULL : port->open(port->user, &c->shape, err);
    if (!buffer) {
        return err->code;
    }
    const fade_layout *l = &c->shape.layout;
    const size_t width = l->n_subcarriers, plane = l->n_symbols * width,
                 symbol = block->sample_index % l->n_symbols;
    const double *channel_of = c->context->channel_map.count ? c->context->channel_map.items : NULL;
    const frame_facts facts = {
        .time_s = time_of(c, block->sample_index - symbol), .cfo_hz = NAN, .clock_ppm = NAN};
    c->is_spoilt =
        (symbol && c->is_spoilt) || !(fade_energy(snapshot->values, c->n_channels * width) < 1e30);
    for (size_t rx = 0; rx < l->n_rx; rx++) {
        const fade_cf *from = snapshot->values + (channel_of ? (size_t)channel_of[rx] : rx) * width;
        for (size_t k = 0; k < width; k++) {
            buffer->grid[rx * plane + symbol * width + k] = from[c->column_of[k]];
        }
    }
    buffer->times_s[symbol] = time_of(c, block->sample_index) - facts.time_s;
    if (!c->is_spoilt && (l->flags & FADE_LAYOUT_INCOHERENT)) {
        align(c, buffer->grid + symbol * width, plane);
    }
    if (symbol + 1 == l->n_symbols && c->is_spoilt) {
        port->gap(port->user, &c->shape);
        send_event(&port->events, "warning",
                   json_pack("{sssf}", "kind", "not_finite", "time_s", facts.time_s),
                   "the frame at %.6f s has values that are not finite, and is left out",
                   facts.time_s);
    } else if (symbol + 1 == l->n_symbols) {
        port->submit(port->user, &c->shape, &facts);
    }
    return FADE_OK;
}

const waveform csi_waveform = {
    .name = "csi",
    .type = FADE_WAVEFORM_CSI,
    .traits = WAVEFORM_DETECTED,
    .estimator = "sparse",
    .params = key_rows,
    .n_params = FADE_COUNT(key_rows),
    .keys_size = sizeof(csi_keys),
    .describe = describe,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .take = take,
    .reader = &npy_reader,
};
