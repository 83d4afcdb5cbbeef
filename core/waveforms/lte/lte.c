/* The LTE downlink. Each cell that is followed has a follower of its own, on the same samples. */
#include "cell_search.h"
#include "grid.h"
#include "locate.h"
#include "neighbours.h"
#include "scores.h"

#include "config/rows.h"
#include "frontend/follower.h"
#include "waveforms/waveform.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SEARCH_S 21.5e-3 /* two whole radio frames, wherever they start */
/* Subframes as bits. Only these are sure to be downlink and not multicast (TS 36.331 6.3.7). */
#define SURE_IN_FDD (1U << 0 | 1U << 4 | 1U << 5 | 1U << 9)
#define SURE_IN_TDD (1U << 0 | 1U << 5)
/* These are uplink, or may be cut short for it (TS 36.211 table 4.2-2). */
#define ABSENT_IN_TDD (1U << 1 | 1U << 2 | 1U << 6)
/* A multicast subframe has reference signals in its first two symbols only. */
enum { MULTICAST_SYMBOLS = 2 };

#define SECTION lte_keys
static const fade_param rows[] = {
    {FIELD(cell_id, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 503,
     .help = "Take this cell instead of the strongest"},
    {FIELD(prb, FADE_PARAM_INT), OPTIONAL, .min = 6, .max = 100,
     .help = "The cell's resource blocks; with ports, no MIB is needed"},
    {FIELD(ports, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 4,
     .help = "Antenna ports: 1, 2 or 4"},
    {FIELD(cells, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = MAX_CELLS,
     .help = "How many cells to follow, strongest first; cell_id is then the first"},
    {FIELD(cancel_neighbours, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "Take other cells' reference signals out of this one's, where they coincide"},
};

typedef struct lte_receiver lte_receiver;

typedef struct {
    lte_receiver *receiver;
    follower *follower;
    bool has_cell;
    acquisition found;
    neighbours *neighbours; /* or NULL */
} cell_slot;

struct lte_receiver {
    const waveform_settings *settings;
    const waveform_context *context;
    cell_slot slots[MAX_CELLS];
    size_t n_slots;
};

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    const lte_keys *w = settings->keys;
    (void)arena;
    bool standard = w->prb == FADE_ABSENT;
    for (uint32_t code = 0; fade_lte_width(code); code++) {
        standard = standard || w->prb == fade_lte_width(code);
    }
    if (!standard) {
        return node_error(node_get(map, "prb"), err, "a cell has 6, 15, 25, 50, 75 or 100");
    }
    if (w->ports == 3) {
        return node_error(node_get(map, "ports"), err, "a cell has 1, 2 or 4");
    }
    if (settings->link.sync == SYNC_NONE &&
        (w->cell_id == FADE_ABSENT || w->prb == FADE_ABSENT || w->ports == FADE_ABSENT)) {
        return node_error(map, err, "with sync: none, give cell_id, prb and ports");
    }
    if (settings->link.sync == SYNC_NONE && w->cells > 1) {
        return node_error(node_get(map, "cells"), err,
                          "more cells have to be searched for; remove sync: none");
    }
    settings->signal.cell_id = (int32_t)w->cell_id;
    settings->signal.prb = (int32_t)w->prb;
    settings->signal.ports = (int32_t)w->ports;
    return FADE_OK;
}

/* The widest standard cell that fits inside the converter's filter. */
static uint32_t captured_prb(const fade_lte_cell *cell, double rate_hz, double offset_hz)
{
    uint32_t prb = 6;
    for (uint32_t code = 1; fade_lte_width(code) && fade_lte_width(code) <= cell->prb; code++) {
        const double width_hz = 12 * fade_lte_width(code) * FADE_LTE_SPACING_HZ;
        prb = width_hz + 2 * fabs(offset_hz) <= 0.95 * rate_hz ? fade_lte_width(code) : prb;
    }
    return prb;
}

static bool shape_cell(fade_arena *arena, const fade_lte_cell *cell, double rate_hz,
                       double offset_hz, uint32_t n_rx, fade_signal *signal, frame_shape *shape)
{
    const uint32_t prb = captured_prb(cell, rate_hz, offset_hz);
    char name[16], part[32] = "";
    snprintf(name, sizeof name, "cell %u", cell->cell_id);
    if (!describe_lte(arena, cell, 12 * prb, signal) ||
        !describe_shape(arena, signal, signal->rate_hz, n_rx, name, shape)) {
        return false;
    }
    if (prb < cell->prb) {
        snprintf(part, sizeof part, " (%u captured)", prb);
    }
    snprintf(shape->title, sizeof shape->title, "LTE %s, %s, %u PRB%s, %u port%s%s", name,
             cell->tdd ? "TDD" : "FDD", cell->prb, part, cell->ports, cell->ports > 1 ? "s" : "",
             cell->extended_prefix ? ", extended prefix" : "");
    shape->layout.sample_period_s = signal->fft_size / signal->rate_hz / fade_lte_fft_size(prb);
    shape->n_pilot_frames = LTE_SUBFRAMES;
    shape->full_scale_power_lin = rate_hz / FADE_LTE_SPACING_HZ;
    const result_field fields[] = {{"cell_id", cell->cell_id, true, NULL},
                                   {"prb", cell->prb, true, NULL},
                                   {"ports", cell->ports, true, NULL},
                                   {"duplex", 0, false, cell->tdd ? "tdd" : "fdd"}};
    memcpy(shape->fields, fields, sizeof fields);
    lte_attach_scorer(shape, cell);
    return true;
}

static fade_lte_cell given_cell(const lte_keys *keys)
{
    return (fade_lte_cell){(uint32_t)keys->cell_id, (uint32_t)keys->prb, (uint32_t)keys->ports,
                           false, false};
}

static bool identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     fade_signal *signal, frame_shape *shape)
{
    const fade_lte_cell cell = given_cell(w->keys);
    return shape_cell(arena, &cell, rate_hz, w->offset_hz, n_rx, signal, shape);
}

static fade_status follow_cell(cell_slot *slot, const fade_lte_cell *cell, fade_error *err)
{
    const samples *input = slot->receiver->context->input;
    followed_signal sent = {.signal = slot->receiver->settings->signal,
                            .scale = input->rate_hz / (FADE_LTE_BODY * FADE_LTE_SPACING_HZ),
                            .first_symbol = MULTICAST_SYMBOLS,
                            .optional_frames = ~(cell->tdd ? SURE_IN_TDD : SURE_IN_FDD),
                            .absent_frames = cell->tdd ? ABSENT_IN_TDD : 0};
    shape_cell(&sent.arena, cell, input->rate_hz, slot->receiver->settings->offset_hz, input->n_rx,
               &sent.signal, &sent.shape);
    neighbours_destroy(slot->neighbours);
    slot->neighbours = NULL;
    if (((const lte_keys *)slot->receiver->settings->keys)->cancel_neighbours) {
        slot->neighbours = neighbours_create(
            cell, 12 * captured_prb(cell, input->rate_hz, slot->receiver->settings->offset_hz),
            input->n_rx);
        sent.arena.failed = sent.arena.failed || !slot->neighbours;
    }
    return follower_adopt(slot->follower, &sent, err);
}

static void clean(void *user, frame_facts *facts, fade_cf *grid)
{
    const cell_slot *slot = user;
    if (slot->neighbours && neighbours_cancel(slot->neighbours, facts->pilot_frame, grid)) {
        facts->flags |= FLAG_NEIGHBOUR;
    }
}

static bool same_cell(const fade_lte_cell *a, const fade_lte_cell *b)
{
    return a->cell_id == b->cell_id && a->prb == b->prb && a->ports == b->ports &&
           a->tdd == b->tdd && a->extended_prefix == b->extended_prefix;
}

static fade_status find_cell(void *user, const search *s, timing *where, fade_error *err)
{
    cell_slot *slot = user;
    const lte_receiver *r = slot->receiver;
    cell_query query = {.keys = *(const lte_keys *)r->settings->keys};
    query.keys.cell_id = slot == r->slots ? query.keys.cell_id : FADE_ABSENT;
    for (const cell_slot *other = r->slots; other < r->slots + r->n_slots; other++) {
        if (other != slot && other->has_cell) {
            query.followed[query.n_followed++] = other->found.cell.cell_id;
        }
    }
    acquisition found = {0};
    fade_status status = FADE_AGAIN;
    if (slot->has_cell) {
        slot->found.where.cfo_turns = where->cfo_turns;
        query.known = &slot->found;
        status = search_lte(s, &query, &found, err);
        query.known = NULL;
    }
    status = status == FADE_AGAIN ? search_lte(s, &query, &found, err) : status;
    if (status != FADE_OK) {
        return status;
    }
    const bool is_new = !slot->has_cell || !same_cell(&found.cell, &slot->found.cell);
    slot->found = found;
    slot->has_cell = true;
    *where = found.where;
    return is_new ? follow_cell(slot, &found.cell, err) : FADE_OK;
}

static json_t *tell_lock(void *user, char *remark, size_t size)
{
    const acquisition *found = &((const cell_slot *)user)->found;
    json_t *others = json_array();
    for (const other_cell *c = found->others; c < found->others + found->n_others; c++) {
        json_array_append_new(others, json_pack("{siso}", "cell_id", c->cell_id, "power_db",
                                                json_figure(c->power_db)));
        snprintf(remark + strlen(remark), size - strlen(remark), "%s cell %u at %.1f dB",
                 c == found->others ? "; also heard:" : ",", c->cell_id, c->power_db);
    }
    return json_pack("{siso}", "cell_id", found->cell.cell_id, "other_cells", others);
}

static void destroy(void *state)
{
    lte_receiver *r = state;
    for (size_t i = 0; i < r->n_slots; i++) {
        follower_destroy(r->slots[i].follower);
        neighbours_destroy(r->slots[i].neighbours);
    }
    free(r);
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const lte_keys *keys = w->keys;
    const double rate_hz = context->input->rate_hz;
    if (rate_hz < 1.92e6 * (1 - 1e-4) || rate_hz > 500e6) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "LTE needs 1.92 to 500 MS/s, and the input has %.6g MS/s", rate_hz / 1e6);
        return NULL;
    }
    lte_receiver *r = calloc(1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *r = (lte_receiver){.settings = w, .context = context, .n_slots = (size_t)keys->cells};
    bool ready = true;
    for (cell_slot *slot = r->slots; ready && slot < r->slots + r->n_slots; slot++) {
        const search_plan plan = {.method = find_cell,
                                  .tell_lock = tell_lock,
                                  .clean = clean,
                                  .user = slot,
                                  .length = SEARCH_S * rate_hz,
                                  .least_length = SEARCH_S * rate_hz / 4,
                                  .is_extra = slot > r->slots};
        *slot = (cell_slot){.receiver = r,
                            .follower = follower_create(context, &w->link, &plan, NULL, err)};
        ready = slot->follower != NULL;
    }
    if (ready && r->slots->receiver && w->link.sync == SYNC_NONE) {
        r->slots->found.cell = given_cell(keys);
        ready = follow_cell(r->slots, &r->slots->found.cell, err) == FADE_OK;
    }
    if (!ready) {
        destroy(r);
        return NULL;
    }
    return r;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    lte_receiver *r = state;
    for (size_t i = 0; i < r->n_slots; i++) {
        follower_restart(r->slots[i].follower, time_s, elapsed);
    }
}

static fade_status step(void *state, bool last, fade_error *err)
{
    lte_receiver *r = state;
    follower *followers[MAX_CELLS];
    for (size_t i = 0; i < r->n_slots; i++) {
        followers[i] = r->slots[i].follower;
    }
    return followers_run(followers, r->n_slots, last, err);
}

static const char *const sender_keys[] = {"cell_id", "1", "prb", "25", "ports", "1", NULL};

const waveform lte_waveform = {
    .name = "lte",
    .type = FADE_WAVEFORM_LTE,
    .traits = WAVEFORM_LINK | WAVEFORM_DETECTED,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(lte_keys),
    .sender_keys = sender_keys,
    .describe = describe,
    .identify = identify,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
    .locate = lte_locate,
    .scan_keys = "cells: 3",
};
