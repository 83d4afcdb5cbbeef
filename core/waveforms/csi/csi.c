#include "csi.h"

#include <fadescope/dsp.h>
#include <fadescope/npy.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Snapshots that the reference for alignment remembers: few, since the channel moves. */
enum { REFERENCE_SNAPSHOTS = 4 };

struct csi {
    fade_arena arena;
    const settings *config;
    fade_npy_reader *reader;
    frame_shape shape;
    size_t n_snapshots, n_channels, next, n_aligned;
    uint32_t *column_of; /* for each subcarrier in ascending order */
    double alias_s;
    fade_cf *snapshot, *reference, *product, *turning, *step;
};

static double time_of(const csi *c, size_t snapshot)
{
    const waveform_settings *w = &c->config->waveform;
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

static fade_status check_shape(csi *c, fade_error *err)
{
    const waveform_settings *w = &c->config->waveform;
    size_t n_dims = 0;
    const size_t *shape = fade_npy_shape(c->reader, &n_dims);
    if (n_dims != 3 || shape[1] > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its shape must be [time, rx, subcarrier], with at most %d rx",
                              FADE_MAX_CHANNELS);
    }
    if (shape[2] != w->subcarrier_offsets_hz.count) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu subcarriers, and subcarrier_offsets_hz has %zu", shape[2],
                              w->subcarrier_offsets_hz.count);
    }
    if (w->snapshot_times_s.given && shape[0] != w->snapshot_times_s.count) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu snapshots, and snapshot_times_s has %zu", shape[0],
                              w->snapshot_times_s.count);
    }
    if (shape[0] < (size_t)w->snapshots_per_frame) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu snapshots, fewer than snapshots_per_frame", shape[0]);
    }
    c->n_snapshots = shape[0];
    c->n_channels = shape[1];
    return check_grid_size(1, shape[1], (uint64_t)w->snapshots_per_frame, shape[2], err);
}

static fade_status sort_subcarriers(csi *c, double *freqs_hz, double *gaps_hz, fade_error *err)
{
    const fade_list *offsets = &c->config->waveform.subcarrier_offsets_hz;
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
    const waveform_settings *w = &c->config->waveform;
    const fade_list *map = &c->config->array.channel_map;
    const size_t width = w->subcarrier_offsets_hz.count, rows = (size_t)w->snapshots_per_frame;
    const size_t n_rx = map->count ? map->count : c->n_channels;
    fade_arena *arena = &c->arena;
    double *freqs_hz = fade_arena_alloc(arena, 2 * width, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, rows, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(arena, rows * width, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(arena, rows * width, 1);
    c->column_of = fade_arena_alloc(arena, width, sizeof *c->column_of);
    c->snapshot = fade_arena_alloc(arena, c->n_channels * width, sizeof(fade_cf));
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
    const double span_s = time_of(c, c->n_snapshots - 1) - time_of(c, 0);
    const double interval_s =
        span_s > 0 ? span_s / (double)(c->n_snapshots - 1) : w->snapshot_interval_s;
    c->shape = (frame_shape){
        .n_pilot_frames = 1,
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

csi *csi_open(const settings *config, const char *path, fade_error *err)
{
    fade_arena arena = {0};
    csi *c = fade_arena_alloc(&arena, 1, sizeof *c);
    if (!c) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to read %s", path);
        return NULL;
    }
    *c = (csi){.arena = arena, .config = config, .reader = fade_npy_open(path, err)};
    if (c->reader && check_shape(c, err) == FADE_OK && make_layout(c, err) == FADE_OK) {
        return c;
    }
    if (c->reader) {
        fade_error_prefix(err, "%s", path);
    }
    csi_close(c);
    return NULL;
}

const frame_shape *csi_shape(const csi *c)
{
    return &c->shape;
}

uint32_t csi_channels(const csi *c)
{
    return (uint32_t)c->n_channels;
}

void csi_close(csi *c)
{
    if (c) {
        fade_npy_close(c->reader);
        fade_arena_free(&c->arena);
    }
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

fade_status csi_read(csi *c, fade_cf *grid, double *times_s, frame_facts *facts, fade_error *err)
{
    const fade_layout *l = &c->shape.layout;
    const size_t width = l->n_subcarriers, plane = l->n_symbols * width, first = c->next;
    const double *channel_of =
        c->config->array.channel_map.count ? c->config->array.channel_map.items : NULL;
    if (first + l->n_symbols > c->n_snapshots) {
        return FADE_END;
    }
    c->next += l->n_symbols;
    *facts = (frame_facts){.time_s = time_of(c, first), .cfo_hz = NAN, .clock_ppm = NAN};
    for (size_t symbol = 0; symbol < l->n_symbols; symbol++) {
        const fade_status status = fade_npy_read(c->reader, first + symbol, 1, c->snapshot, err);
        if (status != FADE_OK || !(fade_energy(c->snapshot, c->n_channels * width) < 1e30)) {
            return status == FADE_OK ? FADE_AGAIN : status;
        }
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            const fade_cf *from = c->snapshot + (channel_of ? (size_t)channel_of[rx] : rx) * width;
            for (size_t k = 0; k < width; k++) {
                grid[rx * plane + symbol * width + k] = from[c->column_of[k]];
            }
        }
        times_s[symbol] = time_of(c, first + symbol) - facts->time_s;
        if (l->flags & FADE_LAYOUT_INCOHERENT) {
            align(c, grid + symbol * width, plane);
        }
    }
    return FADE_OK;
}
