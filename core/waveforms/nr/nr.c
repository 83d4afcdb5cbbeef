/* The NR synchronisation block. The input is taken half a frame at a time. Each known beam is
 * looked for where it should be, and some rounds of 20 ms are also searched: the whole band while
 * nothing is known, and then the known frequencies, for more cells and beams. */
#include "band_search.h"
#include "beam.h"
#include "config/rows.h"
#include "waveforms/waveform.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LOWEST_RATE_HZ (FADE_NR_SUBCARRIERS * 15e3)
#define HIGHEST_RATE_HZ 500e6
#define LOST_AFTER_S 1.0 /* six of the longest period */

enum {
    MAX_BEAMS = 64,
    MAX_BLOCKS = 128, /* in half a frame */
    ROUND = 4,        /* half frames: a handset may assume a burst in each (TS 38.213 4.1) */
    /* Rounds from one search to the next. Each is 1 more than a multiple of 8, so that searches
     * come to all parts of the longest period. */
    BAND_EVERY = 9,
    LIVE_BAND_EVERY = 25,
    KNOWN_EVERY = 17,
    FOLLOWED_BAND_EVERY = 257, /* in a file only, where it delays nothing */
    EAGER_ROUNDS = 4,          /* of a file, before the searches thin out */
    /* In symbols at 15 kHz: how far around its half frame a search or a block may reach. */
    MARGIN_BEFORE = 2,
    MARGIN_AFTER = 7,
};

typedef struct {
    int64_t cell_id, ssb_index;
    double subcarrier_spacing_hz, max_cfo_hz;
} nr_keys;

#define SECTION nr_keys
static const fade_param rows[] = {
    {FIELD(cell_id, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = FADE_NR_CELLS - 1,
     .help = "Take only this cell"},
    {FIELD(ssb_index, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 7, .help = "Take only this beam"},
    {FIELD(subcarrier_spacing_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 15e3,
     .max = 30e3, .help = "Of the block: 15 or 30 kHz; auto searches both"},
    {FIELD(max_cfo_hz, FADE_PARAM_REAL), .unit = "Hz", .default_value.real = 100e3, .min = 0,
     .max = 1e6, .help = "A block further than this from the raster has no cfo_hz"},
};

typedef struct {
    const nr_keys *keys;
    samples *input;
    beam_surroundings around;
    ssb_reader *readers[NUMEROLOGIES]; /* NULL where it is not searched for */
    band_search *searches[NUMEROLOGIES];
    beam *beams[MAX_BEAMS];
    size_t n_beams;

    uint64_t half_frame;
    uint64_t idle_rounds; /* since a wanted beam was followed */
    uint64_t known_until; /* the half frame before which the known frequencies are searched */
    bool is_planned, searches_band;
    candidate_list candidates;
    ssb blocks[MAX_BLOCKS];
    size_t n_blocks;
} nr_receiver;

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    const nr_keys *keys = settings->keys;
    const double spacing_hz = keys->subcarrier_spacing_hz;
    (void)arena;
    if (spacing_hz > nr_spacing_hz(0) && spacing_hz < nr_spacing_hz(1)) {
        return node_error(node_get(map, "subcarrier_spacing_hz"), err, "it is 15 kHz or 30 kHz");
    }
    settings->signal.cell_id = (int32_t)keys->cell_id;
    return FADE_OK;
}

static void destroy(void *state)
{
    nr_receiver *r = state;
    for (size_t i = 0; i < r->n_beams; i++) {
        beam_destroy(r->beams[i]);
    }
    for (uint32_t n = 0; n < NUMEROLOGIES; n++) {
        ssb_reader_destroy(r->readers[n]);
        band_search_destroy(r->searches[n]);
    }
    free(r);
}

static bool can_hold(const nr_keys *keys, double rate_hz, uint32_t numerology)
{
    const double spacing_hz = nr_spacing_hz(numerology);
    return (isnan(keys->subcarrier_spacing_hz) || keys->subcarrier_spacing_hz == spacing_hz) &&
           rate_hz >= FADE_NR_SUBCARRIERS * spacing_hz && rate_hz <= HIGHEST_RATE_HZ;
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const nr_keys *keys = w->keys;
    const double rate_hz = context->input->rate_hz;
    if (!can_hold(keys, rate_hz, 0) && !can_hold(keys, rate_hz, 1)) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "NR needs %g to %g MS/s, or from %g at 30 kHz, and the input has %.6g MS/s",
                       LOWEST_RATE_HZ / 1e6, HIGHEST_RATE_HZ / 1e6, 2 * LOWEST_RATE_HZ / 1e6,
                       rate_hz / 1e6);
        return NULL;
    }
    nr_receiver *r = calloc(1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    r->keys = keys;
    r->input = context->input;
    r->around = (beam_surroundings){
        .context = context, .shift_hz = w->offset_hz, .max_cfo_hz = keys->max_cfo_hz};
    r->candidates.rate_hz = rate_hz;
    return r;
}

/* Not before the first search, so that a recording of LTE pays nothing for NR's being tried. */
static fade_status prepare(nr_receiver *r, fade_error *err)
{
    for (uint32_t n = 0; n < NUMEROLOGIES; n++) {
        if (!can_hold(r->keys, r->input->rate_hz, n)) {
            continue;
        }
        r->readers[n] = r->readers[n] ? r->readers[n] : ssb_reader_create(r->input, n);
        r->searches[n] = r->searches[n]
                             ? r->searches[n]
                             : band_search_create(r->input, n, r->around.context->carrier_hz,
                                                  r->keys->max_cfo_hz);
        if (!r->readers[n] || !r->searches[n]) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
        }
    }
    return FADE_OK;
}

/* The beams stay, so that after a gap their frequencies are tried before the whole band. */
static void restart(void *state, double time_s, uint64_t elapsed)
{
    nr_receiver *r = state;
    (void)elapsed;
    r->around.time_s = time_s;
    r->half_frame = 0;
    r->known_until = (uint64_t)2 * ROUND;
    r->is_planned = false;
    for (size_t i = 0; i < r->n_beams; i++) {
        r->beams[i]->is_locked = false;
        r->beams[i]->last_start = 0;
    }
}

static double symbol_length(const nr_receiver *r, uint32_t numerology)
{
    return r->input->rate_hz / nr_spacing_hz(numerology) * SSB_SYMBOL / SSB_BODY;
}

static int64_t position_of(const nr_receiver *r, uint64_t half_frame)
{
    return llround((double)half_frame * HALF_FRAME_S * r->input->rate_hz);
}

static bool is_following(const nr_receiver *r)
{
    bool any = false;
    for (size_t i = 0; i < r->n_beams; i++) {
        any = any || (r->beams[i]->is_locked && r->beams[i]->is_wanted);
    }
    return any;
}

static void search_next_round(nr_receiver *r)
{
    r->known_until =
        r->known_until > r->half_frame + ROUND ? r->known_until : r->half_frame + ROUND + 1;
}

static void plan_round(nr_receiver *r)
{
    const uint64_t round = r->half_frame / ROUND;
    const bool live = r->around.context->live;
    if (is_following(r)) {
        r->idle_rounds = 0;
        r->searches_band = !live && round % FOLLOWED_BAND_EVERY == 0;
    } else if (round == 0 && r->n_beams) {
        r->searches_band = false;
    } else {
        r->searches_band = (!live && r->idle_rounds < EAGER_ROUNDS) ||
                           r->idle_rounds % (live ? LIVE_BAND_EVERY : BAND_EVERY) == 0;
        r->idle_rounds++;
    }
    if ((r->searches_band || round % KNOWN_EVERY == 0) && r->known_until < r->half_frame + ROUND) {
        r->known_until = r->half_frame + ROUND;
    }
}

static beam *beam_of(const nr_receiver *r, const ssb *block)
{
    for (size_t i = 0; i < r->n_beams; i++) {
        beam *b = r->beams[i];
        if (b->cell_id == block->block.cell_id && b->index == block->block.index &&
            beam_is_near(b, block->numerology, block->offset_hz)) {
            return b;
        }
    }
    return NULL;
}

static bool same_frequency(const ssb *a, const ssb *b)
{
    return a->numerology == b->numerology &&
           fabs(a->offset_hz - b->offset_hz) < nr_spacing_hz(a->numerology) / 2;
}

/* Unless it has been found already, or the input holds only a part of it. */
static void keep_block(nr_receiver *r, const ssb *block)
{
    const double symbol = symbol_length(r, block->numerology);
    const double slack = symbol * SSB_PREFIX / SSB_SYMBOL / 8;
    const beam *b = beam_of(r, block);
    bool is_new = r->n_blocks < MAX_BLOCKS && block->start + slack >= (double)r->input->first &&
                  block->start + FADE_NR_SYMBOLS * symbol - slack <= (double)r->input->end &&
                  !(b && b->is_locked && block->start < b->last_start + symbol);
    for (const ssb *other = r->blocks; is_new && other < r->blocks + r->n_blocks; other++) {
        is_new = other->block.cell_id != block->block.cell_id || !same_frequency(other, block) ||
                 fabs(other->start - block->start) > symbol;
    }
    if (is_new) {
        r->blocks[r->n_blocks++] = *block;
    }
}

static void read_candidates(nr_receiver *r)
{
    for (size_t i = 0; i < r->candidates.count; i++) {
        const candidate *place = &r->candidates.items[i];
        ssb found[CELLS_AT_A_PLACE];
        const size_t count = ssb_reader_identify(r->readers[place->numerology], place, found);
        for (size_t n = 0; n < count; n++) {
            keep_block(r, &found[n]);
        }
    }
    r->candidates.count = 0;
}

static void read_known_beams(nr_receiver *r, int64_t first, int64_t end)
{
    for (size_t i = 0; i < r->n_beams; i++) {
        const beam *b = r->beams[i];
        const candidate place = b->is_locked ? beam_predict(b, first) : (candidate){0};
        ssb found;
        if (b->is_locked && place.start < (double)end &&
            ssb_reader_decode(b->reader, &place, b->cell_id, &found)) {
            keep_block(r, &found);
        }
    }
}

/* Each frequency of a beam, or of a block just found, once. */
static void search_known_frequencies(nr_receiver *r, int64_t first, int64_t end)
{
    ssb searched[MAX_BEAMS];
    size_t n_searched = 0;
    for (size_t i = 0; i < r->n_beams + r->n_blocks && n_searched < MAX_BEAMS; i++) {
        const ssb next = i < r->n_beams ? (ssb){.numerology = r->beams[i]->numerology,
                                                .offset_hz = r->beams[i]->offset_hz}
                                        : r->blocks[i - r->n_beams];
        bool is_new = true;
        for (size_t n = 0; n < n_searched; n++) {
            is_new = is_new && !same_frequency(&searched[n], &next);
        }
        if (is_new) {
            searched[n_searched++] = next;
            ssb_reader_search(r->readers[next.numerology], next.offset_hz, first, end,
                              &r->candidates);
        }
    }
    read_candidates(r);
}

static fade_status add_beam(nr_receiver *r, const ssb *block, beam **added, fade_error *err)
{
    bool has_namesake = false, is_known = false;
    for (size_t i = 0; i < r->n_beams; i++) {
        const bool near = beam_is_near(r->beams[i], block->numerology, block->offset_hz);
        has_namesake = has_namesake || (!near && r->beams[i]->cell_id == block->block.cell_id &&
                                        r->beams[i]->index == block->block.index);
        is_known = is_known || near;
    }
    beam *b = beam_create(&r->around, r->readers[block->numerology], block, has_namesake, err);
    if (!b) {
        return err->code;
    }
    b->is_wanted = (r->keys->cell_id == FADE_ABSENT || r->keys->cell_id == b->cell_id) &&
                   (r->keys->ssb_index == FADE_ABSENT || r->keys->ssb_index == b->index);
    /* Weaker blocks of this frequency may lie anywhere in the next round. */
    if (!is_known) {
        search_next_round(r);
    }
    *added = r->beams[r->n_beams++] = b;
    return FADE_OK;
}

static int by_start(const void *left, const void *right)
{
    const ssb *a = left, *b = right;
    return a->start != b->start ? (a->start > b->start) - (a->start < b->start)
                                : (int)a->block.cell_id - (int)b->block.cell_id;
}

static fade_status send_blocks(nr_receiver *r, fade_error *err)
{
    fade_status status = FADE_OK;
    qsort(r->blocks, r->n_blocks, sizeof *r->blocks, by_start);
    for (size_t i = 0; status == FADE_OK && i < r->n_blocks; i++) {
        beam *b = beam_of(r, &r->blocks[i]);
        status = b || r->n_beams == MAX_BEAMS ? FADE_OK : add_beam(r, &r->blocks[i], &b, err);
        status = b ? beam_take(b, &r->blocks[i], err) : status;
    }
    r->n_blocks = 0;
    return status;
}

static void drop_lost_beams(nr_receiver *r, int64_t position)
{
    const double rate_hz = r->input->rate_hz;
    size_t kept = 0;
    for (size_t i = 0; i < r->n_beams; i++) {
        beam *b = r->beams[i];
        if ((double)position - b->last_start < LOST_AFTER_S * rate_hz) {
            r->beams[kept++] = b;
            continue;
        }
        if (b->is_locked && b->is_wanted) {
            char why[TRANSMITTER_SIZE + 8];
            snprintf(why, sizeof why, "lost %s", b->shape.transmitter);
            port_unlock(r->around.context->port, &b->shape,
                        r->around.time_s + (double)position / rate_hz, why);
        }
        beam_destroy(b);
    }
    r->n_beams = kept;
}

static void tell_miss(const nr_receiver *r)
{
    const frame_port *port = r->around.context->port;
    char text[256];
    snprintf(text, sizeof text,
             "searched the whole band for an NR synchronisation block at %s kHz%s",
             !r->readers[0]   ? "30"
             : !r->readers[1] ? "15"
                              : "15 and 30",
             r->n_beams ? ", and heard only" : "");
    for (size_t i = 0; i < r->n_beams && i < 8; i++) {
        snprintf(text + strlen(text), sizeof text - strlen(text), "%s cell %u beam %u",
                 i ? "," : "", r->beams[i]->cell_id, r->beams[i]->index);
    }
    port->miss(port->user, text);
}

/* Whether the last of the beams has just failed to come, as all do when samples were lost. */
static bool all_are_overdue(const nr_receiver *r, int64_t first, int64_t end)
{
    double due = -1;
    for (size_t i = 0; i < r->n_beams; i++) {
        due = r->beams[i]->is_locked ? fmax(due, r->beams[i]->due + symbol_length(r, 0)) : due;
    }
    return due >= (double)first && due < (double)end;
}

static fade_status read_half_frame(nr_receiver *r, int64_t first, int64_t end, fade_error *err)
{
    const bool searches_known = r->half_frame < r->known_until;
    if (prepare(r, err) != FADE_OK) {
        return FADE_ERR_NOMEM;
    }
    /* DC needs no more than this, and each block is surveyed when it is sent. */
    if (searches_known || r->half_frame % (2 * ROUND + 1) == 0) {
        samples_survey(r->input, first, (size_t)(end - first));
    }
    read_known_beams(r, first, end);
    for (uint32_t n = 0; r->searches_band && n < NUMEROLOGIES; n++) {
        if (r->searches[n]) {
            band_search_run(r->searches[n], first, end, &r->candidates);
        }
    }
    read_candidates(r);
    if (searches_known) {
        search_known_frequencies(r, first, end);
    }
    return send_blocks(r, err);
}

static fade_status step(void *state, bool last, fade_error *err)
{
    nr_receiver *r = state;
    samples *input = r->input;
    const double symbol = symbol_length(r, 0);
    for (;; r->half_frame++, r->is_planned = false) {
        const int64_t first = position_of(r, r->half_frame),
                      end = position_of(r, r->half_frame + 1);
        if (!r->is_planned && r->half_frame % ROUND == 0) {
            plan_round(r);
        }
        r->is_planned = true;
        samples_drop_before(input, first - llround(MARGIN_BEFORE * symbol));
        if (!r->searches_band && r->n_beams == 0) {
            continue;
        }
        if (last ? first >= input->end : end + llround(MARGIN_AFTER * symbol) > input->end) {
            return FADE_OK;
        }
        const fade_status status =
            read_half_frame(r, first, end < input->end ? end : input->end, err);
        if (status != FADE_OK) {
            return status;
        }
        drop_lost_beams(r, end);
        if (all_are_overdue(r, first, end)) {
            search_next_round(r);
        }
        if (r->searches_band && !is_following(r) &&
            (r->half_frame % ROUND == ROUND - 1 || end >= input->end)) {
            tell_miss(r);
        }
    }
}

const waveform nr_waveform = {
    .name = "nr",
    .type = FADE_WAVEFORM_NR,
    .traits = WAVEFORM_DETECTED,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(nr_keys),
    .describe = describe,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
};
