/* LTE, OFDM, DSSS and sounding signals, and interferers: frames of pilots and data. */
#include "transmitter.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    SUBFRAMES = 10,
    SUBFRAME_CYCLE = 1024 * SUBFRAMES, /* the frame number's period */
    DOWNLINK_PILOT_SYMBOLS = 10,       /* of a special subframe; both prefixes allow it */
    FRAME_SLOTS = 2,                   /* this frame, and the one that late paths still carry */
    BLOCK_SUBCARRIERS = 12,            /* in a resource block */
};

/* TS 36.211 table 4.2-2: downlink, special and uplink subframes. */
static const char *const tdd_patterns[] = {"DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD",
                                           "DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"};

/* Neighbouring subcarriers that go to neighbouring bins. */
typedef struct {
    uint32_t subcarrier, bin, count;
} run;

typedef struct {
    sim_transmitter base;
    fade_arena arena;
    fade_signal signal;
    fade_lte_cell cell;
    bool is_cell;
    double load; /* the share of resource blocks that carry data */
    uint64_t seed;
    size_t plane;       /* elements of one antenna in a frame */
    uint32_t spread;    /* symbols under one DFT */
    fade_cf points[64]; /* the constellation, by its bits */
    fade_payload *payload;
    fade_fft *dft;
    fade_cf *data;       /* [layer][data], with room for a whole frame */
    fade_cf *spread_row; /* [spread] */
    fade_cf *grids;      /* [slot][tx][symbol][subcarrier] */
    run *runs;
    uint32_t n_runs;
    uint32_t *data_places, *unused_places; /* elements, in order */
    size_t n_data_places, n_unused_places;
    int64_t held[FRAME_SLOTS];
} frame_sender;

static uint32_t data_in_row(const fade_signal *s, uint32_t symbol)
{
    uint32_t count = 0;
    for (uint32_t k = 0; k < s->n_subcarriers; k++) {
        count += s->elements[(size_t)symbol * s->n_subcarriers + k] == FADE_ELEMENT_DATA;
    }
    return count;
}

static void make_cell(frame_sender *t)
{
    fade_signal *s = &t->signal;
    const size_t size = s->n_tx * t->plane;
    fade_cf *pilots = fade_arena_alloc(&t->arena, SUBFRAMES * size, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(&t->arena, t->plane, 1);
    if (t->arena.failed) {
        return;
    }
    for (uint32_t i = 0; i < SUBFRAMES; i++) {
        fade_lte_pilots(&t->cell, s->n_subcarriers, i, pilots + i * size);
    }
    s->n_data = fade_lte_elements(&t->cell, s->n_subcarriers, elements);
    s->pilots = pilots;
    s->n_pilot_frames = SUBFRAMES;
    s->elements = elements;
}

static void make_all_data(frame_sender *t)
{
    fade_signal *s = &t->signal;
    uint8_t *elements = fade_arena_alloc(&t->arena, t->plane, 1);
    s->pilots = fade_arena_alloc(&t->arena, t->plane, sizeof *s->pilots);
    if (elements) {
        s->elements = memset(elements, FADE_ELEMENT_DATA, t->plane);
    }
    s->n_pilot_frames = 1;
    s->n_data = t->plane;
    s->spreading = FADE_SPREAD_NONE;
}

static void make_points(frame_sender *t)
{
    const uint32_t n_bits = t->signal.modulation;
    for (uint32_t value = 0; value < 1U << n_bits; value++) {
        uint8_t bits[FADE_64QAM];
        for (uint32_t i = 0; i < n_bits; i++) {
            bits[i] = value >> i & 1;
        }
        fade_qam_map(t->signal.modulation, bits, &t->points[value], 1);
    }
}

static bool in_band(const sim_format *f, int32_t bin)
{
    return (uint32_t)(bin - f->first_bin) < f->n_bins;
}

static void find_places(frame_sender *t)
{
    const fade_signal *s = &t->signal;
    t->runs = fade_arena_alloc(&t->arena, s->n_subcarriers, sizeof *t->runs);
    t->data_places = fade_arena_alloc(&t->arena, t->plane, sizeof *t->data_places);
    t->unused_places = fade_arena_alloc(&t->arena, t->plane, sizeof *t->unused_places);
    if (t->arena.failed) {
        return;
    }
    for (uint32_t k = 0; k < s->n_subcarriers; k++) {
        if (!in_band(t->base.format, s->bins[k])) {
            continue;
        }
        if (t->n_runs == 0 || s->bins[k] != s->bins[k - 1] + 1) {
            t->runs[t->n_runs++] = (run){k, (uint32_t)(s->bins[k] - t->base.format->first_bin), 0};
        }
        t->runs[t->n_runs - 1].count++;
    }
    for (uint32_t i = 0; i < t->plane; i++) {
        if (s->elements[i] == FADE_ELEMENT_DATA) {
            t->data_places[t->n_data_places++] = i;
        } else if (s->elements[i] == FADE_ELEMENT_UNUSED) {
            t->unused_places[t->n_unused_places++] = i;
        }
    }
}

static fade_status plan_spreading(frame_sender *t, fade_error *err)
{
    for (uint32_t i = 0; i < t->signal.n_symbols; i++) {
        const uint32_t count = data_in_row(&t->signal, i);
        if (count && t->spread && count != t->spread) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "DFT spreading needs data rows of one length, not %u and %u",
                                  t->spread, count);
        }
        t->spread = count ? count : t->spread;
    }
    t->spread_row = fade_arena_alloc(&t->arena, t->spread, sizeof *t->spread_row);
    t->dft = fade_fft_create(t->spread, FADE_FFT_FORWARD);
    return t->spread && !t->dft ? FADE_ERR_NOMEM : FADE_OK;
}

static fade_status prepare(frame_sender *t, fade_error *err)
{
    const fade_signal *s = &t->signal;
    make_points(t);
    find_places(t);
    t->data = fade_arena_alloc(&t->arena, s->n_tx * t->plane, sizeof *t->data);
    t->grids = fade_arena_alloc(&t->arena, FRAME_SLOTS * s->n_tx * t->plane, sizeof *t->grids);
    if (s->payload && s->n_data > 0) {
        t->payload = fade_payload_create(s->payload, s->n_data * s->n_tx * s->modulation, err);
        if (!t->payload) {
            return fade_error_prefix(err, "payload");
        }
    }
    const fade_status status = s->spreading == FADE_SPREAD_DFT ? plan_spreading(t, err) : FADE_OK;
    if (status == FADE_ERR_NOMEM || t->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the transmitted frames");
    }
    return status;
}

static double expected_power(const frame_sender *t, uint32_t symbol, uint32_t k)
{
    const fade_signal *s = &t->signal;
    const size_t element = (size_t)symbol * s->n_subcarriers + k;
    if (s->elements[element] == FADE_ELEMENT_DATA) {
        return s->n_tx * (s->spreading == FADE_SPREAD_CODE ? fade_power(s->code_spectrum[k]) : 1.0);
    }
    double power = 0;
    for (uint32_t tx = 0; tx < s->n_tx; tx++) {
        power += fade_power(s->pilots[tx * t->plane + element]);
    }
    return power;
}

static double element_power(const frame_sender *t)
{
    const fade_signal *s = &t->signal;
    double total = 0, used = 0;
    for (uint32_t i = 0; i < s->n_symbols; i++) {
        for (uint32_t k = 0; k < s->n_subcarriers; k++) {
            if (s->elements[(size_t)i * s->n_subcarriers + k] != FADE_ELEMENT_UNUSED) {
                total += expected_power(t, i, k);
                used++;
            }
        }
    }
    return used > 0 ? total / used : 0;
}

static double sample_power(const frame_sender *t)
{
    const fade_signal *s = &t->signal;
    double strongest = 0;
    for (uint32_t i = 0; i < s->n_symbols; i++) {
        double total = 0;
        for (uint32_t k = 0; k < s->n_subcarriers; k++) {
            total += in_band(t->base.format, s->bins[k]) ? expected_power(t, i, k) : 0;
        }
        strongest = fmax(strongest, total);
    }
    return strongest * sim_format_spacing_hz(t->base.format) / t->base.format->rate_hz;
}

static void draw_points(const frame_sender *t, fade_rng *rng, fade_cf *out, size_t n)
{
    enum { PER_WORD = 64 / FADE_64QAM };
    const uint32_t n_bits = t->signal.modulation, mask = (1U << n_bits) - 1;
    for (size_t i = 0; i < n;) {
        uint64_t word = fade_rng_bits(rng);
        for (const size_t end = i + PER_WORD < n ? i + PER_WORD : n; i < end; word >>= n_bits) {
            out[i++] = t->points[word & mask];
        }
    }
}

static void map_payload(frame_sender *t, int64_t frame)
{
    const fade_signal *s = &t->signal;
    const uint8_t *bits = fade_payload_bits(t->payload, (uint64_t)frame);
    for (size_t i = 0; i < s->n_data; i++) {
        for (uint32_t layer = 0; layer < s->n_tx; layer++) {
            uint32_t value = 0;
            for (uint32_t bit = 0; bit < (uint32_t)s->modulation; bit++) {
                value |= (uint32_t)*bits++ << bit;
            }
            t->data[layer * s->n_data + i] = t->points[value];
        }
    }
}

static void spread_by_dft(frame_sender *t)
{
    const float scale = 1 / sqrtf((float)t->spread);
    for (size_t first = 0; first < t->signal.n_tx * t->signal.n_data; first += t->spread) {
        fade_fft_run(t->dft, t->data + first, t->spread_row);
        for (uint32_t i = 0; i < t->spread; i++) {
            t->data[first + i] = scale * t->spread_row[i];
        }
    }
}

static void place_data(const frame_sender *t, const fade_cf *data, fade_cf *plane)
{
    const fade_signal *s = &t->signal;
    if (s->spreading != FADE_SPREAD_CODE) {
        for (size_t i = 0; i < t->n_data_places; i++) {
            plane[t->data_places[i]] = data[i];
        }
        return;
    }
    for (uint32_t symbol = 0; symbol < s->n_symbols; symbol++) {
        const size_t row = (size_t)symbol * s->n_subcarriers;
        for (uint32_t k = 0; k < s->n_subcarriers; k++) {
            if (s->elements[row + k] == FADE_ELEMENT_DATA) {
                plane[row + k] = *data * s->code_spectrum[k];
            }
        }
        data += data_in_row(s, symbol) > 0;
    }
}

/* Silences all but the pilots of the resource blocks that are not scheduled in this frame. Only
 * interferers have a load, so there is one antenna. */
static void clear_idle_blocks(const frame_sender *t, int64_t frame, fade_cf *grid)
{
    const fade_signal *s = &t->signal;
    fade_rng rng = fade_rng_seed(sim_subseed(t->seed, SIM_DRAW_LOAD, 0), (uint64_t)frame);
    bool idle = false;
    for (size_t k = 0; t->load < 1 && k < s->n_subcarriers; k++) {
        idle = k % BLOCK_SUBCARRIERS == 0 ? fade_rng_uniform(&rng) >= t->load : idle;
        for (size_t i = k; idle && i < t->plane; i += s->n_subcarriers) {
            grid[i] = s->elements[i] == FADE_ELEMENT_PILOT ? grid[i] : 0;
        }
    }
}

static bool broadcasts(const frame_sender *t, uint64_t count)
{
    return t->is_cell && (count % 5 == 0 || (t->cell.tdd && count % 5 == 1));
}

/* Silences the uplink's share of a TDD frame. Subframes without sync signals or a MIB carry random
 * data in their place, as those of a loaded cell do. */
static void fill_subframe(const frame_sender *t, uint64_t count, fade_rng *rng, fade_cf *grid)
{
    const fade_signal *s = &t->signal;
    const uint32_t subframe = (uint32_t)(count % SUBFRAMES);
    const int kind = t->cell.tdd ? tdd_patterns[t->base.format->tdd_config][subframe] : 'D';
    const uint32_t n_sent = kind == 'D' ? s->n_symbols : kind == 'S' ? DOWNLINK_PILOT_SYMBOLS : 0;
    const size_t sent = (size_t)n_sent * s->n_subcarriers;
    for (uint32_t tx = 0; tx < s->n_tx; tx++) {
        fade_cf *plane = grid + tx * t->plane;
        const size_t n_fill = broadcasts(t, count) ? 0 : t->n_unused_places;
        draw_points(t, rng, t->data, n_fill);
        for (size_t i = 0; i < n_fill; i++) {
            plane[t->unused_places[i]] = t->data[i];
        }
        memset(plane + sent, 0, (t->plane - sent) * sizeof *plane);
    }
}

static fade_status make_frame(frame_sender *t, int64_t frame, fade_cf *grid, fade_error *err)
{
    const fade_signal *s = &t->signal;
    const size_t size = s->n_tx * t->plane;
    const uint64_t count =
        (uint64_t)(frame - sim_floor_div(frame, SUBFRAME_CYCLE) * SUBFRAME_CYCLE);
    fade_rng rng = fade_rng_seed(t->seed, (uint64_t)frame);
    const int64_t cycle = s->n_pilot_frames ? s->n_pilot_frames : 1;
    memcpy(grid, s->pilots + (size_t)(frame - sim_floor_div(frame, cycle) * cycle) * size,
           size * sizeof *grid);
    if (t->payload) {
        map_payload(t, frame);
    } else {
        draw_points(t, &rng, t->data, s->n_tx * s->n_data);
    }
    if (t->dft) {
        spread_by_dft(t);
    }
    for (uint32_t tx = 0; tx < s->n_tx; tx++) {
        place_data(t, t->data + tx * s->n_data, grid + tx * t->plane);
    }
    if (t->is_cell) {
        fill_subframe(t, count, &rng, grid);
    }
    clear_idle_blocks(t, frame, grid);
    return broadcasts(t, count) ? fade_lte_broadcast(&t->cell, count, grid, err) : FADE_OK;
}

static fade_status add_symbol(sim_transmitter *base, int64_t symbol, float scale, fade_cf *bins,
                              size_t stride, fade_error *err)
{
    frame_sender *t = (frame_sender *)base;
    const fade_signal *s = &t->signal;
    const int64_t frame = sim_floor_div(symbol, s->n_symbols);
    const size_t slot = (uint64_t)frame % FRAME_SLOTS;
    fade_cf *grid = t->grids + slot * s->n_tx * t->plane;
    if (t->held[slot] != frame) {
        const fade_status status = make_frame(t, frame, grid, err);
        t->held[slot] = status == FADE_OK ? frame : INT64_MIN;
        if (status != FADE_OK) {
            return status;
        }
    }
    const fade_cf *row = grid + (symbol - frame * s->n_symbols) * s->n_subcarriers;
    for (uint32_t tx = 0; tx < s->n_tx; tx++, row += t->plane, bins += stride) {
        for (const run *r = t->runs; r < t->runs + t->n_runs; r++) {
            sim_add_scaled(bins + r->bin, row + r->subcarrier, scale, r->count);
        }
    }
    return FADE_OK;
}

static void destroy(sim_transmitter *base)
{
    frame_sender *t = (frame_sender *)base;
    fade_payload_destroy(t->payload);
    fade_fft_destroy(t->dft);
    fade_arena_free(&t->arena);
    free(t);
}

sim_transmitter *sim_frames_create(const sim_format *format, const sim_emitter_config *interferer,
                                   uint64_t seed, fade_error *err)
{
    frame_sender *t = malloc(sizeof *t);
    if (!t) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a transmitter");
        return NULL;
    }
    *t = (frame_sender){.base = {.format = format, .add_symbol = add_symbol, .destroy = destroy},
                        .signal = format->signal,
                        .cell = format->cell,
                        .is_cell = format->signal.type == FADE_WAVEFORM_LTE,
                        .load = interferer && !isnan(interferer->load) ? interferer->load : 1,
                        .seed = sim_subseed(seed, SIM_DRAW_DATA, 0),
                        .plane = (size_t)format->signal.n_symbols * format->signal.n_subcarriers,
                        .held = {INT64_MIN, INT64_MIN}};
    if (interferer) {
        t->signal.n_tx = t->cell.ports = 1;
        t->signal.modulation = FADE_QPSK;
        t->signal.payload = NULL;
        t->is_cell = interferer->cell_id != FADE_ABSENT;
        t->cell.cell_id = (uint32_t)interferer->cell_id;
    }
    if (t->is_cell) {
        make_cell(t);
    } else if (interferer) {
        make_all_data(t);
    }
    fade_error cause = {0};
    if (prepare(t, &cause) != FADE_OK) {
        fade_error_set(err, cause.code, "%s", cause.message);
        destroy(&t->base);
        return NULL;
    }
    t->base.n_tx = t->signal.n_tx;
    t->base.element_power = element_power(t);
    /* A sounding signal has unit power while it is on, and may pause within its period. */
    const bool sounds = !interferer && t->signal.type == FADE_WAVEFORM_SOUNDING;
    t->base.sample_power = sounds ? 1 : sample_power(t);
    return &t->base;
}
