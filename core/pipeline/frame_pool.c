#include "frame_pool.h"
#include "slips.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

struct frame_pool {
    fade_arena arena;
    uint32_t references;
    frame_shape given;
    scene_facts scene;
    uint16_t channel_of[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS]; /* for each channel */
    uint32_t n_channels;
    fade_cf *corrections; /* [rx][subcarrier] */
    bool corrects;
    bool *watched; /* [symbol]: those with pilots, and those that show a slip */
    double rate_hz, tuned_hz, centre_hz; /* the capture's, and the band's centre within it */
    shared_memory *shared;               /* NULL while no plugin has a process of its own */
    frame_slot *free_slots;
    size_t n_slots, slots_promised;
};

static size_t pilot_frames(const frame_shape *shape)
{
    return shape->n_pilot_frames ? shape->n_pilot_frames : 1;
}

static void *duplicate(fade_arena *arena, const void *from, size_t count, size_t size)
{
    void *copy = from ? fade_arena_alloc(arena, count, size) : NULL;
    return copy ? memcpy(copy, from, count * size) : NULL;
}

/* For what plugins read in each frame. One that is isolated sees shared values where they are, and
 * gets a copy of any others. `from` may be NULL. */
static fade_cf *frame_values(frame_pool *s, const fade_cf *from, size_t count)
{
    fade_cf *values = s->shared && count ? shared_alloc(s->shared, count * sizeof *values) : NULL;
    values = values ? values : fade_arena_alloc(&s->arena, count, sizeof *values);
    return values && from ? memcpy(values, from, count * sizeof *values) : values;
}

static void share_if_needed(frame_pool *s, const settings *config)
{
    fade_layout *l = &s->scene.layout;
    for (size_t i = 0; i < config->n_plugins && !s->shared; i++) {
        s->shared = config->plugins[i].module->isolation ? shared_create() : NULL;
    }
    if (s->shared && l->pilots) {
        l->pilots = frame_values(
            s, l->pilots, pilot_frames(&s->given) * l->n_tx * l->n_symbols * l->n_subcarriers);
    }
}

static void copy_layout(fade_arena *arena, fade_layout *l, size_t n_pilot_frames)
{
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    l->freqs_hz = duplicate(arena, l->freqs_hz, l->n_subcarriers, sizeof(double));
    l->times_s = duplicate(arena, l->times_s, l->n_symbols, sizeof(double));
    l->pilots = duplicate(arena, l->pilots, n_pilot_frames * l->n_tx * plane, sizeof(fade_cf));
    l->elements = duplicate(arena, l->elements, plane, 1);
    l->code_spectrum = duplicate(arena, l->code_spectrum, l->n_subcarriers, sizeof(fade_cf));
}

static void place_antennas(frame_pool *s, const settings *config, const source_facts *source)
{
    const array_settings *a = &config->array;
    fade_layout *l = &s->scene.shape.layout;
    const double *offsets =
        a->phase_offsets_deg.count ? a->phase_offsets_deg.items : source->phase_offsets_deg;
    fade_point *positions_m = fade_arena_alloc(&s->arena, l->n_rx, sizeof *positions_m);
    s->n_channels = s->given.n_channels ? s->given.n_channels : source->n_channels;
    for (uint32_t c = 0; c < s->n_channels && (a->phase_offsets_deg.count || source->has_offsets);
         c++) {
        s->phase_offsets_deg[c] = offsets[c];
    }
    for (uint32_t rx = 0; positions_m && rx < l->n_rx; rx++) {
        s->channel_of[rx] =
            (uint16_t)(a->channel_map.count ? ((const double *)a->channel_map.items)[rx] : rx);
        positions_m[rx] = source->positions_m[s->channel_of[rx]];
    }
    l->positions_m = positions_m && (array_place(a, l->n_rx, positions_m) || source->has_positions)
                         ? positions_m
                         : NULL;
    l->carrier_hz = isnan(l->carrier_hz) ? source->carrier_hz : l->carrier_hz;
    s->rate_hz = source->rate_hz;
    s->tuned_hz = source->carrier_hz - config->waveform.offset_hz;
    s->centre_hz = isnan(s->tuned_hz) ? config->waveform.offset_hz : l->carrier_hz - s->tuned_hz;
    s->scene.array =
        array_facts_of(l, isnan(a->heading_deg) ? source->heading_deg : a->heading_deg);
}

/* Coded pilots are only of use whole, so they are hidden a subcarrier at a time. */
static bool shares_pilots(const fade_layout *l)
{
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    for (size_t i = 0; i < plane; i++) {
        uint32_t senders = 0;
        for (size_t tx = 0; tx < l->n_tx; tx++) {
            senders += l->pilots[tx * plane + i] != 0;
        }
        if (senders > 1) {
            return true;
        }
    }
    return false;
}

/* One pilot at a random place in each run of 1 / share, so that no long hole can form. */
static bool is_hidden(size_t nth, double share, uint64_t stream)
{
    const double run = floor((double)nth * share);
    const double first = ceil(run / share), count = ceil((run + 1) / share) - first;
    fade_rng rng = fade_rng_seed((uint64_t)run, stream);
    return (double)nth == first + floor(fade_rng_uniform(&rng) * count);
}

static void hide_pilots(frame_pool *s, double share)
{
    scene_facts *scene = &s->scene;
    fade_layout *l = &scene->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const bool by_subcarrier = shares_pilots(l);
    copy_layout(&s->arena, l, pilot_frames(&scene->shape));
    uint32_t *hidden = fade_arena_alloc(&s->arena, plane, sizeof *hidden);
    for (size_t i = 0, nth = 0; !s->arena.failed && i < plane; i++) {
        if (l->elements[i] == FADE_ELEMENT_PILOT &&
            is_hidden(by_subcarrier ? i % l->n_subcarriers : nth++, share, 0)) {
            hidden[scene->n_hidden++] = (uint32_t)i;
            ((uint8_t *)l->elements)[i] = FADE_ELEMENT_UNUSED;
            for (size_t row = 0; row < pilot_frames(&scene->shape) * l->n_tx; row++) {
                ((fade_cf *)l->pilots)[row * plane + i] = 0;
            }
        }
    }
    scene->hidden = hidden;
}

static void mark_watched(frame_pool *s)
{
    const fade_layout *l = &s->scene.shape.layout;
    uint32_t rows[MOST_SLIP_ROWS];
    s->watched = fade_arena_alloc(&s->arena, l->n_symbols, sizeof *s->watched);
    for (size_t symbol = 0; !s->arena.failed && symbol < l->n_symbols; symbol++) {
        s->watched[symbol] = symbol_has_pilots(l, symbol);
    }
    for (size_t i = s->arena.failed ? 0 : choose_slip_rows(l, rows); i-- > 0;) {
        s->watched[rows[i]] = true;
    }
}

frame_pool *frame_pool_create(const settings *config, const frame_shape *shape,
                              const source_facts *source, fade_error *err)
{
    if (shape->n_channels && settings_check_array(config, shape->n_channels, err) != FADE_OK) {
        return NULL;
    }
    fade_arena arena = {0};
    frame_pool *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (s) {
        *s = (frame_pool){.arena = arena, .references = 1, .scene.shape = *shape};
        fade_layout *l = &s->scene.shape.layout;
        copy_layout(&s->arena, l, pilot_frames(shape));
        s->given = s->scene.shape;
        place_antennas(s, config, source);
        s->corrections =
            fade_arena_alloc(&s->arena, (size_t)l->n_rx * l->n_subcarriers, sizeof(fade_cf));
        mark_watched(s);
        s->scene.layout = *l;
        s->scene.has_payload = config->waveform.signal.payload != NULL;
        s->scene.payload = config->waveform.signal.payload ? *config->waveform.signal.payload
                                                           : (fade_payload_spec){0};
        if (!s->arena.failed && config->metrics.hidden_pilots > 0 && l->n_tx) {
            hide_pilots(s, config->metrics.hidden_pilots);
        }
        share_if_needed(s, config);
    }
    if (!s || s->arena.failed || !frame_pool_reserve(s, 1)) {
        frame_pool_release(s);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the frames");
        return NULL;
    }
    return s;
}

frame_pool *frame_pool_hold(frame_pool *s)
{
    s->references++;
    return s;
}

const scene_facts *frame_pool_scene(const frame_pool *s)
{
    return &s->scene;
}

const frame_shape *frame_pool_given_shape(const frame_pool *s)
{
    return &s->given;
}

const shared_memory *frame_pool_shared(const frame_pool *s)
{
    return s->shared;
}

void frame_pool_release(frame_pool *s)
{
    if (s && --s->references == 0) {
        shared_destroy(s->shared);
        fade_arena_free(&s->arena);
    }
}

static bool has_pilot(const fade_layout *l, size_t subcarrier)
{
    bool found = false;
    for (size_t symbol = 0; symbol < l->n_symbols; symbol++) {
        found = found || l->elements[symbol * l->n_subcarriers + subcarrier] == FADE_ELEMENT_PILOT;
    }
    return found;
}

fade_status frame_pool_calibrate(frame_pool *s, const calibration *c, fade_error *err)
{
    const fade_layout *l = &s->scene.layout;
    if (c && c->n_channels != s->n_channels) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "the calibration has %u receivers, but the input has %u channels",
                              c->n_channels, s->n_channels);
    }
    const bool divides = c && calibration_response_fits(c, s->rate_hz, s->tuned_hz);
    for (size_t k = 0; divides && k < l->n_subcarriers; k++) {
        const bool used = has_pilot(l, k);
        if (used && isnan(crealf(calibration_inverse(c, 0, s->centre_hz + l->freqs_hz[k])))) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "the through calibration covers %.9g to %.9g Hz of the capture, "
                                  "and this signal reaches %.9g Hz",
                                  c->offsets_hz[0], c->offsets_hz[c->n_points - 1],
                                  s->centre_hz + l->freqs_hz[k]);
        }
    }
    if (divides != ((l->flags & FADE_LAYOUT_EQUALISED) != 0)) {
        s->scene.layout.flags ^= FADE_LAYOUT_EQUALISED;
    }
    s->corrects = c != NULL;
    for (size_t rx = 0; rx < l->n_rx; rx++) {
        receiver_error e = c ? c->errors[s->channel_of[rx]] : (receiver_error){0};
        e.phase_deg += s->phase_offsets_deg[s->channel_of[rx]];
        s->corrects = s->corrects || e.phase_deg != 0;
        const float gain = (float)pow(10, -e.gain_db / 20);
        for (size_t k = 0; k < l->n_subcarriers; k++) {
            const double offset_hz = s->centre_hz + l->freqs_hz[k];
            const fade_cf inverse =
                divides ? calibration_inverse(c, s->channel_of[rx], offset_hz) : 1;
            s->corrections[rx * l->n_subcarriers + k] =
                gain * fade_turn(offset_hz * e.delay_s - e.phase_deg / 360) *
                (isnan(crealf(inverse)) ? 1 : inverse);
        }
    }
    return FADE_OK;
}

bool frame_pool_reserve(frame_pool *s, int64_t count)
{
    const fade_layout *l = &s->scene.layout;
    const size_t n_own_pilots =
        s->given.n_pilot_frames ? 0 : (size_t)l->n_tx * l->n_symbols * l->n_subcarriers;
    while ((int64_t)s->n_slots < (int64_t)s->slots_promised + count) {
        frame_slot *slot = fade_arena_alloc(&s->arena, 1, sizeof *slot);
        fade_cf *grid = frame_values(s, NULL, (size_t)l->n_rx * l->n_symbols * l->n_subcarriers);
        fade_cf *hidden = fade_arena_alloc(&s->arena, s->scene.n_hidden * l->n_rx, sizeof *hidden);
        double *times_s = duplicate(&s->arena, l->times_s, l->n_symbols, sizeof *times_s);
        fade_cf *pilots =
            duplicate(&s->arena, s->given.layout.pilots, n_own_pilots, sizeof *pilots);
        fade_cf *shown =
            fade_arena_alloc(&s->arena, s->scene.n_hidden ? n_own_pilots : 0, sizeof *shown);
        if (!slot || !grid || !hidden || !times_s || !shown || (n_own_pilots && !pilots)) {
            return false;
        }
        *slot = (frame_slot){.buffer = {grid, times_s, n_own_pilots ? pilots : NULL, NULL},
                             .hidden = hidden,
                             .shown_pilots = shown,
                             .next_free = s->free_slots};
        s->free_slots = slot;
        s->n_slots++;
    }
    s->slots_promised = (size_t)((int64_t)s->slots_promised + count);
    return true;
}

/* The last one given back comes first, since it is the likeliest to be in the cache. */
frame_slot *frame_pool_take(frame_pool *s, bool pilots_suffice)
{
    frame_slot *slot = s->free_slots;
    s->free_slots = slot->next_free;
    slot->references = 1;
    slot->buffer.wanted = pilots_suffice ? s->watched : NULL;
    return slot;
}

void frame_pool_give_back(frame_pool *s, frame_slot *slot)
{
    if (slot && --slot->references == 0) {
        slot->next_free = s->free_slots;
        s->free_slots = slot;
    }
}

void frame_pool_finish(const frame_pool *s, frame_slot *slot, const frame_facts *facts)
{
    const fade_layout *l = &s->scene.layout;
    const size_t width = l->n_subcarriers, plane = l->n_symbols * width;
    for (size_t row = 0; s->corrects && row < (size_t)l->n_rx * l->n_symbols; row++) {
        fade_cf *values = slot->buffer.grid + row * width;
        if (!facts->is_partial || s->watched[row % l->n_symbols]) {
            fade_multiply(values, values, s->corrections + row / l->n_symbols * width, width);
        }
    }
    for (size_t i = 0; i < s->scene.n_hidden * l->n_rx; i++) {
        fade_cf *value = slot->buffer.grid + i % l->n_rx * plane + s->scene.hidden[i / l->n_rx];
        slot->hidden[i] = *value;
        *value = 0;
    }
    const size_t first = (size_t)facts->pilot_frame * l->n_tx * plane;
    const fade_cf *own = slot->buffer.pilots, *shown = own       ? own
                                                       : l->n_tx ? l->pilots + first
                                                                 : NULL;
    for (size_t i = 0; own && s->scene.n_hidden && i < l->n_tx * plane; i++) {
        slot->shown_pilots[i] = l->pilots[i] != 0 ? own[i] : 0;
        shown = slot->shown_pilots;
    }
    slot->seen =
        (observed_frame){.frame = {sizeof(fade_frame), 0, facts->time_s, slot->buffer.times_s,
                                   slot->buffer.grid, shown},
                         .facts = *facts,
                         .hidden = slot->hidden,
                         .all_pilots = own || !l->n_tx ? own : s->given.layout.pilots + first};
}
