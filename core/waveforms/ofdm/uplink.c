/* One follower tracks all users together, as the base station that steers their timing and carriers
 * would. Its frames come to a port of our own, which cuts them into a stream for each user. The
 * control channel's two slots lie at opposite edges of the band, and are a stream each. */
#include "uplink_search.h"

#include <fadescope/dsp.h>
#include <math.h>

enum {
    MOST_SYMBOLS = 14,
    LEAST_SEARCH = 10 /* subframes */
};

#define SUBFRAME_S 1e-3
#define HIGHEST_RATE_HZ 125e6

/* A stream's part of the grid. Each of its symbols is the mean of `n_covered` in a row. */
typedef struct {
    uint32_t user, n_symbols, symbols[MOST_SYMBOLS], n_covered;
    uint32_t sources[MOST_SYMBOLS]; /* where `prepare` leaves the symbols */
    uint32_t column, step, count;
    frame_shape shape;
} part;

struct uplink {
    fade_arena arena;
    const ofdm_keys *keys;
    const fade_signal *signal;
    const frame_port *outer;
    frame_port inner;
    waveform_context context;
    follower *follower;
    uplink_users *users;
    frame_buffer buffer;
    part parts[UPLINK_MAX_USERS];
    size_t n_parts;
    uint32_t present; /* a bit for each user in the buffer */
    fade_error failure;
};

static bool has_data(const ofdm_keys *w)
{
    return w->channel == UPLINK_PUSCH && w->uplink.n_users == 1;
}

static size_t count_parts(const ofdm_keys *w)
{
    return w->channel == UPLINK_PUCCH ? 2 : w->uplink.n_users;
}

static part plan_part(const ofdm_keys *w, const fade_signal *signal, uint32_t nth)
{
    const uplink_plan *p = &w->uplink;
    const bool by_slot = w->channel == UPLINK_PUCCH;
    const uint32_t n_rows = by_slot ? p->n_rows / 2 : p->n_rows, first = by_slot ? nth * n_rows : 0;
    part cut = {.user = by_slot ? 0 : nth,
                .n_symbols = has_data(w) ? signal->n_symbols : n_rows / p->n_covered,
                .n_covered = p->n_covered,
                .step = p->stride * p->thinning,
                .count = p->count / p->thinning};
    cut.column = p->rows[first].column + p->thinning / 2 * p->stride;
    for (uint32_t i = 0; i < cut.n_symbols; i++) {
        cut.symbols[i] = has_data(w) ? i : p->rows[first + i].symbol;
        cut.sources[i] = p->n_users > 1 ? uplink_users_symbol(signal, nth, i) : cut.symbols[i];
    }
    return cut;
}

static size_t place_of(const part *cut, const fade_signal *signal, size_t element)
{
    return (size_t)cut->symbols[element / cut->count] * signal->n_subcarriers + cut->column +
           element % cut->count * cut->step;
}

static void name_part(const ofdm_keys *w, const part *cut, frame_shape *shape)
{
    static const char *const channels[] = {"PUSCH", "SRS", "PUCCH"};
    const double *fields = w->users.items;
    if (w->channel == UPLINK_PUCCH) {
        snprintf(shape->transmitter, sizeof shape->transmitter, "resource %lld, %s edge",
                 (long long)w->pucch_resource, cut->column ? "upper" : "lower");
    } else {
        snprintf(shape->transmitter, sizeof shape->transmitter, "user %.0f",
                 w->users.count ? fields[cut->user] : 0);
    }
    snprintf(shape->title, sizeof shape->title, "LTE uplink of cell %lld, %s, %s",
             (long long)w->cell_id, channels[w->channel], shape->transmitter);
    shape->fields[0] = (result_field){"cell_id", (double)w->cell_id, true, NULL};
}

/* Delays that the part's pilots can tell apart, and that the users' filter passes. */
static void limit_delays(const ofdm_keys *w, const part *cut, fade_layout *l)
{
    const double alias_s = 1 / (FADE_LTE_SPACING_HZ * cut->step), cell_s = alias_s / cut->count;
    l->delay_min_s = -fmin(fmax(l->prefix_s / 4, 1.5 * cell_s), alias_s / 4);
    l->delay_max_s = fmin(l->delay_max_s, alias_s + l->delay_min_s);
    if (w->uplink.n_users > 1) {
        const fade_interval window_s = uplink_users_window_s(w);
        l->delay_min_s = window_s.low;
        l->delay_max_s = window_s.high;
        l->prefix_s = fmin(l->prefix_s, window_s.high);
    }
}

static bool shape_part(fade_arena *arena, const waveform_settings *settings, double rate_hz,
                       uint32_t n_rx, part *cut)
{
    const ofdm_keys *w = settings->keys;
    const fade_signal *signal = &settings->signal;
    const size_t size = (size_t)cut->n_symbols * cut->count;
    const size_t plane = (size_t)signal->n_symbols * signal->n_subcarriers;
    double *freqs_hz = fade_arena_alloc(arena, cut->count, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, cut->n_symbols, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(arena, UPLINK_SUBFRAMES * size, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(arena, size, 1);
    if (arena->failed || !describe_shape(arena, signal, signal->rate_hz, n_rx, "", &cut->shape)) {
        return false;
    }
    fade_layout *l = &cut->shape.layout;
    for (size_t i = 0; i < size; i++) {
        const size_t place = place_of(cut, signal, i), symbol = place / signal->n_subcarriers;
        freqs_hz[i % cut->count] = l->freqs_hz[place % signal->n_subcarriers];
        times_s[i / cut->count] =
            (l->times_s[symbol] + l->times_s[symbol + cut->n_covered - 1]) / 2;
        elements[i] = signal->elements[place];
        for (size_t subframe = 0; subframe < UPLINK_SUBFRAMES; subframe++) {
            pilots[subframe * size + i] =
                signal->pilots[(subframe * signal->n_tx + cut->user) * plane + place];
        }
    }
    /* A handset keeps its phase only while it goes on sending on the same subcarriers. */
    l->flags = w->channel == UPLINK_PUSCH ? 0 : FADE_LAYOUT_INCOHERENT;
    l->n_tx = 1;
    l->n_symbols = cut->n_symbols;
    l->n_subcarriers = cut->count;
    l->freqs_hz = freqs_hz;
    l->times_s = times_s;
    l->pilots = pilots;
    l->elements = elements;
    l->n_data = has_data(w) ? l->n_data : 0;
    l->spreading = has_data(w) ? l->spreading : FADE_SPREAD_NONE;
    limit_delays(w, cut, l);
    cut->shape.n_pilot_frames = UPLINK_SUBFRAMES;
    cut->shape.full_scale_power_lin = rate_hz / FADE_LTE_SPACING_HZ;
    name_part(w, cut, &cut->shape);
    return true;
}

bool uplink_identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     frame_shape *shape)
{
    part cut = plan_part(w->keys, &w->signal, 0);
    const bool made = shape_part(arena, w, rate_hz, n_rx, &cut);
    *shape = cut.shape;
    return made;
}

/* Formats 2a and 2b send an acknowledgement in the phase of each slot's second reference symbol. */
static void remove_acknowledgement(const uplink *u, uint32_t subframe, fade_cf *grid)
{
    const uplink_plan *p = &u->keys->uplink;
    const size_t width = u->signal->n_subcarriers, plane = u->signal->n_symbols * width;
    const size_t n_rx = u->context.input->n_rx,
                 apart = (p->rows[1].symbol - p->rows[0].symbol) * width;
    const fade_cf *pilots = u->signal->pilots + subframe * plane;
    fade_cf sum = 0;
    for (size_t i = 0; i < 2 * n_rx; i++) {
        const size_t first = p->rows[i % 2 * 2].symbol * width + p->rows[i % 2 * 2].column;
        const fade_cf *y = grid + i / 2 * plane + first;
        sum += fade_dot(y + apart, pilots + first + apart, p->count) *
               fade_dot(pilots + first, y, p->count);
    }
    const double points = u->keys->pucch_format == PUCCH_2A ? 2 : 4;
    const fade_cf back = fade_turn(-rint(cargf(sum) / (2 * FADE_PI) * points) / points);
    for (size_t i = 0; i < 2 * n_rx; i++) {
        const size_t second = p->rows[i % 2 * 2 + 1].symbol * width + p->rows[i % 2 * 2].column;
        for (size_t k = 0; k < p->count; k++) {
            grid[i / 2 * plane + second + k] *= back;
        }
    }
}

static bool prepare(void *user, uint32_t subframe, fade_cf *grid)
{
    uplink *u = user;
    const size_t n_rx = u->context.input->n_rx, width = u->signal->n_subcarriers;
    const subframe_view view = {grid, n_rx, u->signal->n_symbols * width, width};
    const uplink_presence found = uplink_users_find(u->users, &view, subframe, UPLINK_MAX_PILOTS);
    u->present = found.present;
    if (u->present && u->keys->uplink.n_users > 1) {
        u->present = uplink_users_separate(u->users, grid, n_rx, subframe, &found);
    }
    if (u->present && u->keys->channel == UPLINK_PUCCH && u->keys->pucch_format > PUCCH_2) {
        remove_acknowledgement(u, subframe, grid);
    }
    return u->present != 0;
}

static void copy_part(const uplink *u, const part *cut, uint32_t subframe, fade_cf *out)
{
    const size_t width = u->signal->n_subcarriers, plane = u->signal->n_symbols * width;
    const fade_cf *pilots =
        u->signal->pilots + ((size_t)subframe * u->signal->n_tx + cut->user) * plane;
    for (size_t rx = 0; rx < u->context.input->n_rx; rx++) {
        const fade_cf *y = u->buffer.grid + rx * plane;
        for (size_t symbol = 0; symbol < cut->n_symbols; symbol++) {
            size_t at = cut->sources[symbol] * width + cut->column;
            for (size_t k = 0; k < cut->count; k++, at += cut->step) {
                /* The mean under the cover cancels the handsets that have other covers. */
                fade_cf sum = y[at];
                for (size_t later = at + width; later < at + cut->n_covered * width;
                     later += width) {
                    sum += y[later] * conjf(pilots[later]) * pilots[at];
                }
                *out++ = sum / (float)cut->n_covered;
            }
        }
    }
}

static frame_buffer *open_whole(void *user, frame_shape *shape, fade_error *err)
{
    uplink *u = user;
    (void)shape;
    if (u->failure.code != FADE_OK) {
        *err = u->failure;
        return NULL;
    }
    return &u->buffer;
}

static void submit_parts(void *user, const frame_shape *shape, const frame_facts *facts)
{
    uplink *u = user;
    (void)shape;
    for (part *cut = u->parts; cut < u->parts + u->n_parts; cut++) {
        fade_error why = {0};
        if (!(u->present >> cut->user & 1)) {
            continue;
        }
        const frame_buffer *buffer = u->outer->open(u->outer->user, &cut->shape, &why);
        if (!buffer) {
            u->failure = why;
            return;
        }
        copy_part(u, cut, facts->pilot_frame, buffer->grid);
        u->outer->submit(u->outer->user, &cut->shape, facts);
    }
}

static void break_parts(void *user, const frame_shape *shape)
{
    const uplink *u = user;
    (void)shape;
    for (const part *cut = u->parts; cut < u->parts + u->n_parts; cut++) {
        u->outer->gap(u->outer->user, &cut->shape);
    }
}

static void pass_miss(void *user, const char *sought)
{
    const uplink *u = user;
    u->outer->miss(u->outer->user, sought);
}

static fade_status find(void *user, const search *s, timing *found, fade_error *err)
{
    const uplink *u = user;
    return search_uplink(u->keys, u->signal, u->users, s, found, err);
}

/* What the follower sees after `prepare`: several users' pilots are in symbols of their own. */
static void describe_whole(const uplink *u, followed_signal *sent)
{
    const uplink_plan *p = &u->keys->uplink;
    const fade_signal *s = u->signal;
    const size_t plane = (size_t)s->n_symbols * s->n_subcarriers;
    const size_t size = plane * UPLINK_SUBFRAMES * s->n_tx;
    fade_cf *pilots = fade_arena_alloc(&sent->arena, size, sizeof *pilots);
    const size_t step = p->thinning; /* for white noise, which the tracker expects */
    for (size_t i = 0; pilots && i < size / plane * p->n_rows; i++) {
        const size_t first = i / p->n_rows * plane, row = i % p->n_rows,
                     symbol = p->rows[row].symbol;
        const uint32_t user = (uint32_t)(i / p->n_rows % s->n_tx);
        const size_t moved = s->n_tx > 1 ? uplink_users_symbol(s, user, row) : symbol;
        for (size_t n = step / 2; n < p->count; n += step) {
            const size_t at = first + p->rows[row].column + n * p->stride;
            pilots[at + moved * s->n_subcarriers] = s->pilots[at + symbol * s->n_subcarriers];
        }
    }
    sent->signal.pilots = pilots;
    describe_shape(&sent->arena, &sent->signal, s->rate_hz, u->context.input->n_rx,
                   u->n_parts == 1 ? u->parts->shape.transmitter : "uplink", &sent->shape);
    sent->shape.n_pilot_frames = UPLINK_SUBFRAMES;
    snprintf(sent->shape.title, sizeof sent->shape.title, "LTE uplink of cell %lld",
             (long long)u->keys->cell_id);
}

static fade_status start(uplink *u, const waveform_settings *w, fade_error *err)
{
    const samples *input = u->context.input;
    const fade_signal *s = u->signal;
    const double least_hz =
        2 * FADE_LTE_SPACING_HZ * (fmax(-s->bins[0], s->bins[s->n_subcarriers - 1]) + 1);
    if (input->rate_hz < least_hz || input->rate_hz > HIGHEST_RATE_HZ) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "this uplink needs %.3g to 125 MS/s, and the input has %.6g MS/s",
                              least_hz / 1e6, input->rate_hz / 1e6);
    }
    u->users = uplink_users_create(u->keys, s, &u->arena);
    u->buffer.grid = fade_arena_alloc(
        &u->arena, (size_t)input->n_rx * s->n_symbols * s->n_subcarriers, sizeof(fade_cf));
    bool ready = u->users && u->buffer.grid;
    for (uint32_t i = 0; ready && i < u->n_parts; i++) {
        u->parts[i] = plan_part(u->keys, s, i);
        ready = shape_part(&u->arena, w, input->rate_hz, input->n_rx, &u->parts[i]);
    }
    if (!ready) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    }
    followed_signal sent = {.signal = *s, .scale = input->rate_hz / s->rate_hz};
    describe_whole(u, &sent);
    /* A search must hold two whole bursts. */
    const double pause = ceil(u->keys->longest_pause_s / SUBFRAME_S - 1e-6);
    const search_plan plan = {.method = find,
                              .prepare = prepare,
                              .user = u,
                              .longest_pause = 3 * (uint32_t)pause,
                              .length =
                                  (fmax(2 * pause, LEAST_SEARCH) + 1) * SUBFRAME_S * input->rate_hz,
                              .least_length = 2 * SUBFRAME_S * input->rate_hz};
    u->follower = follower_create(&u->context, &w->link, &plan, &sent, err);
    return u->follower ? FADE_OK : err->code;
}

uplink *uplink_create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    fade_arena arena = {0};
    uplink *u = fade_arena_alloc(&arena, 1, sizeof *u);
    if (!u) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *u = (uplink){.arena = arena,
                  .keys = w->keys,
                  .signal = &w->signal,
                  .outer = context->port,
                  .inner = {.user = u,
                            .open = open_whole,
                            .submit = submit_parts,
                            .gap = break_parts,
                            .miss = pass_miss,
                            .events = context->port->events},
                  .context = *context,
                  .n_parts = count_parts(w->keys)};
    u->context.port = &u->inner;
    if (start(u, w, err) != FADE_OK) {
        uplink_destroy(u);
        return NULL;
    }
    return u;
}

void uplink_destroy(uplink *u)
{
    if (u) {
        follower_destroy(u->follower);
        fade_arena_free(&u->arena);
    }
}

follower *uplink_follower(const uplink *u)
{
    return u->follower;
}
