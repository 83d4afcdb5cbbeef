/* A symbol is a sum of tones, so a delay of any fraction of a sample is exactly a phase on each. A
 * segment runs from a symbol's earliest arrival to the next one's. It is first made as if every
 * path carried that symbol throughout; then, until each path's own arrival, that is replaced by
 * the earlier symbols that the path really carries. */
#include "symbols.h"

#include "kernels.h"
#include "response.h"
#include "symbol_overlap.h"
#include "tones.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_KEPT = 64 }; /* bounds the memory; paths further apart only cost time */

struct sim_symbols {
    fade_arena arena;
    const sim_format *format;
    sim_transmitter *transmitter;
    const sim_channel *channel;
    sim_tones *tones;
    sim_overlap *overlap;
    sim_segment segment;
    sim_response response;
    int64_t symbol; /* the next */
    double ticks_per_sample;
    size_t width;      /* of a row of bins, padded */
    size_t n_late;     /* samples in which some path carries an earlier symbol */
    fade_cf *sent;     /* [tx][width] */
    fade_cf *timed;    /* [tx][width]: `sent`, moved to the segment's first sample */
    fade_cf *late;     /* [tx][path][capacity]: what is carried, less what was assumed */
    fade_cf *spectrum; /* [width] */
    fade_cf *frozen;   /* one antenna's samples at one node */
};

static double tick_at(const sim_symbols *s, int64_t sample)
{
    return (double)(sample - s->channel->receiver->start_sample) * s->ticks_per_sample;
}

/* The first sample in which a path carries a symbol. A sample stands for the half sample on either
 * side of it, so that a signal without a prefix keeps its first chip at any fractional delay. */
static int64_t arrival(const sim_symbols *s, const sim_path *path, int64_t symbol)
{
    const sim_receiver *r = s->channel->receiver;
    const double sent = sim_format_start(s->format, symbol) / s->ticks_per_sample;
    const double sent_s = ((double)r->start_sample + sent) / r->rate_hz;
    const double delay_s = sim_path_delay_s(path, sent_s + sim_path_delay_s(path, sent_s));
    const double delay = delay_s * s->format->tick_hz / s->ticks_per_sample;
    return r->start_sample + (int64_t)ceil(sent + delay - 0.5);
}

static int64_t earliest_arrival(const sim_symbols *s, int64_t symbol)
{
    int64_t earliest = INT64_MAX;
    for (uint32_t p = 0; p < s->channel->paths.count; p++) {
        const int64_t sample = arrival(s, &s->channel->paths.items[p], symbol);
        earliest = sample < earliest ? sample : earliest;
    }
    return earliest;
}

/* The instants of the transmitter that a path brings to these samples. */
static sim_instants instants(const sim_symbols *s, const sim_path *path, int64_t first, int64_t end)
{
    const double rate_hz = s->channel->receiver->rate_hz, tick_hz = s->format->tick_hz;
    const double first_s = sim_path_delay_s(path, (double)first / rate_hz);
    const double growth_s = sim_path_delay_s(path, (double)end / rate_hz) - first_s;
    return (sim_instants){.first = tick_at(s, first) - first_s * tick_hz,
                          .step = s->ticks_per_sample - growth_s * tick_hz / (double)(end - first),
                          .count = (size_t)(end - first)};
}

static int64_t symbol_carried(const sim_symbols *s, const sim_path *path, int64_t sample)
{
    int64_t symbol = sim_format_symbol_at(s->format, instants(s, path, sample, sample + 1).first);
    while (arrival(s, path, symbol) > sample) {
        symbol--;
    }
    while (arrival(s, path, symbol + 1) <= sample) {
        symbol++;
    }
    return symbol;
}

static size_t longest_segment(const sim_symbols *s)
{
    int64_t ticks = 0;
    for (uint32_t i = 0; i < s->format->signal.n_symbols; i++) {
        const int64_t own = s->format->starts[i + 1] - s->format->starts[i];
        ticks = own > ticks ? own : ticks;
    }
    /* Room for the fastest delay_rate, and for rounding at both ends. */
    return (size_t)((double)ticks / s->ticks_per_sample * 1.0002) + 2;
}

static size_t symbols_to_keep(const sim_symbols *s)
{
    double low_s = INFINITY, high_s = -INFINITY;
    for (uint32_t p = 0; p < s->channel->paths.count; p++) {
        low_s = fmin(low_s, s->channel->paths.items[p].delay_s);
        high_s = fmax(high_s, s->channel->paths.items[p].delay_s);
    }
    const double spanned = (high_s - low_s) * sim_format_spacing_hz(s->format);
    return (size_t)fmin(spanned + (s->channel->delays_move ? 4 : 2), MOST_KEPT);
}

static fade_status allocate(sim_symbols *s, fade_error *err)
{
    const sim_format *f = s->format;
    const size_t longest = longest_segment(s), n_tx = s->channel->n_tx;
    const size_t n_paths = s->channel->paths.count;
    fade_status status =
        sim_segment_init(&s->segment, s->channel, longest, sim_format_edge_hz(f), &s->arena, err);
    if (status == FADE_OK) {
        status = sim_response_init(&s->response, f, s->channel, &s->arena);
    }
    if (status != FADE_OK) {
        return status;
    }
    const size_t capacity = s->segment.capacity;
    const double period = f->rate_hz / sim_format_spacing_hz(f);
    s->width = s->response.width;
    s->sent = fade_arena_alloc(&s->arena, n_tx * s->width, sizeof(fade_cf));
    s->timed = fade_arena_alloc(&s->arena, n_tx * s->width, sizeof(fade_cf));
    s->late = fade_arena_alloc(&s->arena, n_tx * n_paths * capacity, sizeof(fade_cf));
    s->spectrum = fade_arena_alloc(&s->arena, s->width, sizeof(fade_cf));
    s->frozen =
        fade_arena_alloc(&s->arena, (size_t)fmax((double)capacity, period + 1), sizeof(fade_cf));
    s->tones = sim_tones_create(f->first_bin, f->signal.bin_offset, f->n_bins, period, capacity);
    s->overlap = sim_overlap_create(f, s->transmitter, symbols_to_keep(s));
    return s->arena.failed || !s->tones || !s->overlap ? FADE_ERR_NOMEM : FADE_OK;
}

sim_symbols *sim_symbols_create(const sim_format *format, sim_transmitter *transmitter,
                                const sim_channel *channel, fade_error *err)
{
    sim_symbols *s = calloc(1, sizeof *s);
    fade_status status = FADE_ERR_NOMEM;
    if (s) {
        s->format = format;
        s->transmitter = transmitter;
        s->channel = channel;
        s->ticks_per_sample =
            format->tick_hz / format->rate_hz * (1 + channel->receiver->clock_error);
        status = allocate(s, err);
    }
    if (status == FADE_ERR_NOMEM) {
        fade_error_set(err, status, "no memory for the symbols of this signal");
    }
    if (status != FADE_OK) {
        sim_symbols_destroy(s);
        return NULL;
    }
    s->symbol = INT64_MIN;
    for (uint32_t p = 0; p < channel->paths.count; p++) {
        const int64_t symbol = symbol_carried(s, &channel->paths.items[p], 0);
        s->symbol = symbol > s->symbol ? symbol : s->symbol;
    }
    return s;
}

void sim_symbols_destroy(sim_symbols *s)
{
    if (s) {
        sim_tones_destroy(s->tones);
        sim_overlap_destroy(s->overlap);
        fade_arena_free(&s->arena);
        free(s);
    }
}

/* Fills one path's row of `late`, up to the sample `end`. */
static fade_status find_late(sim_symbols *s, uint32_t p, int64_t end, fade_error *err)
{
    const sim_path *path = &s->channel->paths.items[p];
    const int64_t first = s->segment.first;
    const size_t stride = s->channel->paths.count * s->segment.capacity;
    fade_cf *row = s->late + p * s->segment.capacity;
    fade_status status =
        sim_overlap_add(s->overlap, s->symbol, instants(s, path, first, end), -1, row, stride, err);
    int64_t symbol = s->symbol - 1;
    if (arrival(s, path, symbol) > first) {
        symbol = symbol_carried(s, path, first);
    }
    for (int64_t from = first; from < end && status == FADE_OK; symbol++) {
        const int64_t next = arrival(s, path, symbol + 1), until = next < end ? next : end;
        if (until > from) {
            status = sim_overlap_add(s->overlap, symbol, instants(s, path, from, until), 1,
                                     row + (from - first), stride, err);
            from = until;
        }
    }
    return status;
}

static fade_status find_all_late(sim_symbols *s, fade_error *err)
{
    const sim_paths *paths = &s->channel->paths;
    for (size_t row = 0; row < (size_t)s->channel->n_tx * paths->count; row++) {
        memset(s->late + row * s->segment.capacity, 0, s->n_late * sizeof *s->late);
    }
    s->n_late = 0;
    fade_status status = FADE_OK;
    for (uint32_t p = 0; p < paths->count && status == FADE_OK; p++) {
        const size_t lag = (size_t)(arrival(s, &paths->items[p], s->symbol) - s->segment.first);
        const size_t count = lag < s->segment.count ? lag : s->segment.count;
        if (count > 0) {
            status = find_late(s, p, s->segment.first + (int64_t)count, err);
        }
        s->n_late = count > s->n_late ? count : s->n_late;
    }
    return status;
}

/* The tones are sampled at the nominal rate, so a clock error appears as a delay that changes. */
static void move_to_node(sim_symbols *s, uint32_t node)
{
    const sim_receiver *r = s->channel->receiver;
    sim_response_move(&s->response, sim_segment_time_s(&s->segment, node));
    if (node > 0 && r->clock_error == 0) {
        return;
    }
    const double into_body = tick_at(s, s->segment.first) - sim_format_body(s->format, s->symbol);
    const double drift_s = r->clock_error * s->segment.nodes[node] / r->rate_hz;
    sim_format_delay(s->format, -into_body / s->format->tick_hz - drift_s, s->spectrum);
    for (uint32_t tx = 0; tx < s->channel->n_tx; tx++) {
        sim_multiply(s->timed + tx * s->width, s->sent + tx * s->width, s->spectrum,
                     s->format->n_bins);
    }
}

static void receive(sim_symbols *s, uint32_t node, uint32_t rx)
{
    const size_t n_paths = s->channel->paths.count, capacity = s->segment.capacity;
    sim_response_apply(&s->response, rx, s->timed, s->spectrum);
    sim_tones_run(s->tones, s->spectrum, s->frozen);
    for (uint32_t tx = 0; tx < s->channel->n_tx; tx++) {
        sim_combine(s->frozen, (sim_rows){s->late + tx * n_paths * capacity, capacity, n_paths},
                    sim_segment_gains(&s->segment, node, tx, rx), NULL, s->n_late);
    }
    sim_segment_add(&s->segment, node, rx, s->frozen);
}

/* If no path carries anything at `first`, makes one silent segment up to the next burst. */
static bool skip_pause(sim_symbols *s, int64_t first)
{
    const sim_transmitter *t = s->transmitter;
    const int64_t next = t->next_sent ? t->next_sent(t, s->symbol) : s->symbol;
    for (uint32_t p = 0; next > s->symbol && p < s->channel->paths.count; p++) {
        if (t->next_sent(t, symbol_carried(s, &s->channel->paths.items[p], first)) < next) {
            return false;
        }
    }
    if (next == s->symbol) {
        return false;
    }
    s->segment.first = first;
    s->segment.count = (size_t)(earliest_arrival(s, next) - first);
    s->segment.silent = true;
    s->symbol = next;
    return true;
}

const sim_segment *sim_symbols_next(sim_symbols *s, fade_error *err)
{
    const int64_t first = earliest_arrival(s, s->symbol);
    if (skip_pause(s, first)) {
        return &s->segment;
    }
    sim_segment_begin(&s->segment, first, (size_t)(earliest_arrival(s, s->symbol + 1) - first));
    if (sim_transmitter_symbol(s->transmitter, s->symbol, s->sent, s->width, err) != FADE_OK ||
        find_all_late(s, err) != FADE_OK) {
        return NULL;
    }
    for (uint32_t node = 0; node < s->segment.n_nodes; node++) {
        move_to_node(s, node);
        for (uint32_t rx = 0; rx < s->channel->receiver->n_channels; rx++) {
            receive(s, node, rx);
        }
    }
    sim_segment_finish(&s->segment);
    s->symbol++;
    return &s->segment;
}
