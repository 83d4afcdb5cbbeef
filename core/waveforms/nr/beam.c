/* Timing goes on from burst to burst, so that a path keeps its delay. The carrier's phase cannot
 * be followed over 20 ms, so each block is turned to match the one before. */
#include "beam.h"
#include "block_fit.h"
#include "frontend/describe.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

#define USUAL_PERIOD_S 20e-3
#define RASTER_STEP_HZ 100e3

enum {
    WIDTH = FADE_NR_SUBCARRIERS,
    BLOCKS_FOR_CLOCK = 3,
    OFFSET_MEMORY = 8, /* blocks */
};

/* The transmitter turns each symbol by -f T, so the step from symbol to symbol shows which point of
 * the raster f is, and then gives the received frequency more finely than the leakage does. Returns
 * that point, or NaN if the step fits none, as when the carrier is unknown or misstated. */
static double find_on_raster(const beam *b, const ssb *block, double *offset_hz)
{
    const double spacing_hz = nr_spacing_hz(b->numerology);
    const double symbol_s = SSB_SYMBOL / (SSB_BODY * spacing_hz);
    const double received_hz = b->around->context->carrier_hz + block->offset_hz;
    /* Late echoes and phase noise bias the leakage by up to a hundredth of a subcarrier. */
    double allowed_hz = 5 * block->offset_standard_error_hz + 0.01 * spacing_hz, nominal_hz = NAN;
    *offset_hz = block->offset_hz;
    for (int32_t side = -1; side <= 1; side++) {
        const double point_hz = fade_nr_raster_hz(received_hz + side * RASTER_STEP_HZ);
        const double error_hz = remainder(block->step_turns + point_hz * symbol_s, 1) / symbol_s;
        if (fabs(point_hz - received_hz) <= b->around->max_cfo_hz && fabs(error_hz) < allowed_hz) {
            allowed_hz = fabs(error_hz);
            nominal_hz = point_hz;
            *offset_hz = block->offset_hz + error_hz;
        }
    }
    return nominal_hz;
}

static bool describe_block(beam *b, const fade_nr_block *block, fade_signal *signal)
{
    fade_cf *pilots = fade_arena_alloc(&b->arena, FADE_NR_ELEMENTS, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(&b->arena, FADE_NR_ELEMENTS, 1);
    if (!pilots || !elements) {
        return false;
    }
    fade_nr_grid(block, pilots);
    for (size_t i = 0; i < FADE_NR_ELEMENTS; i++) {
        elements[i] = pilots[i] != 0 ? FADE_ELEMENT_PILOT : FADE_ELEMENT_UNUSED;
    }
    *signal = *ssb_reader_signal(b->reader);
    signal->n_tx = 1;
    signal->pilots = pilots;
    signal->elements = elements;
    return true;
}

static bool make_shape(beam *b, const ssb *first, bool has_namesake)
{
    frame_shape *shape = &b->shape;
    const waveform_context *context = b->around->context;
    const double spacing_hz = nr_spacing_hz(b->numerology);
    char name[TRANSMITTER_SIZE];
    snprintf(name, sizeof name, "cell %u beam %u", b->cell_id, b->index);
    if (has_namesake) {
        snprintf(name + strlen(name), sizeof name - strlen(name), " at %+.1f MHz",
                 (b->around->shift_hz + first->offset_hz) / 1e6);
    }
    fade_signal signal;
    if (!describe_block(b, &first->block, &signal) ||
        !describe_shape(&b->arena, &signal, signal.rate_hz, context->input->n_rx, name, shape)) {
        return false;
    }
    /* Bearings need the block's own wavelength, and it must be the same at each lock. */
    const double received_hz = context->carrier_hz + first->offset_hz;
    shape->layout.carrier_hz =
        isnan(b->nominal_hz) ? RASTER_STEP_HZ * rint(received_hz / RASTER_STEP_HZ) : b->nominal_hz;
    shape->layout.flags = FADE_LAYOUT_INCOHERENT;
    shape->layout.delay_min_s = -(FARTHEST_FIRST_PATH + 0.1) * shape->layout.prefix_s;
    shape->layout.frame_period_s = USUAL_PERIOD_S;
    shape->n_pilot_frames = 0;
    shape->full_scale_power_lin = context->input->rate_hz / spacing_hz;
    shape->fields[0] = (result_field){"cell_id", b->cell_id, true, NULL};
    shape->fields[1] = (result_field){"ssb_index", b->index, true, NULL};
    shape->fields[2] = (result_field){"subcarrier_spacing_hz", spacing_hz, true, NULL};
    snprintf(shape->title, sizeof shape->title, "NR %s, %.0f kHz", name, spacing_hz / 1e3);
    return true;
}

beam *beam_create(const beam_surroundings *around, ssb_reader *reader, const ssb *first,
                  bool has_namesake, fade_error *err)
{
    fade_arena arena = {0};
    beam *b = fade_arena_alloc(&arena, 1, sizeof *b);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for a beam");
    if (!b) {
        return NULL;
    }
    *b = (beam){.arena = arena,
                .around = around,
                .reader = reader,
                .cell_id = first->block.cell_id,
                .index = first->block.index,
                .numerology = first->numerology,
                .offset_hz = first->offset_hz};
    b->nominal_hz = find_on_raster(b, first, &b->offset_hz);
    const size_t count = (size_t)around->context->input->n_rx * WIDTH;
    b->channel = fade_arena_alloc(&b->arena, count, sizeof(fade_cf));
    b->last_channel = fade_arena_alloc(&b->arena, count, sizeof(fade_cf));
    const double rate_hz = around->context->input->rate_hz;
    b->clock.aligner = pdp_aligner_create(WIDTH);
    b->clock.n_symbols = 2.0 * around->context->input->n_rx;
    b->clock.body = rate_hz / nr_spacing_hz(b->numerology);
    b->clock.nominal_period = rate_hz * HALF_FRAME_S;
    if (!make_shape(b, first, has_namesake) || b->arena.failed || !b->clock.aligner) {
        beam_destroy(b);
        return NULL;
    }
    return b;
}

void beam_destroy(beam *b)
{
    if (b) {
        pdp_aligner_destroy(b->clock.aligner);
        fade_arena_free(&b->arena);
    }
}

bool beam_is_near(const beam *b, uint32_t numerology, double offset_hz)
{
    /* Cells on one frequency differ by their Doppler shifts only. */
    return b->numerology == numerology &&
           fabs(b->offset_hz - offset_hz) < nr_spacing_hz(numerology) / 2;
}

static timing timing_at(const beam *b, double start, double backoff)
{
    const burst_clock *c = &b->clock;
    /* A few faded blocks give the clock too roughly to stretch the symbols by. */
    const double stretch = c->n_blocks >= BLOCKS_FOR_CLOCK ? c->period / c->nominal_period : 1;
    return (timing){.start = start,
                    .scale = c->body / SSB_BODY * stretch,
                    .cfo_turns = b->offset_hz / b->around->context->input->rate_hz,
                    .backoff = backoff};
}

candidate beam_predict(const beam *b, int64_t position)
{
    const double start = b->last_start, period = b->clock.period;
    return (candidate){.numerology = b->numerology,
                       .start = start + period * fmax(1, ceil(((double)position - start) / period)),
                       .offset_hz = b->offset_hz};
}

/* Returns the carrier offset, or NaN. */
static double follow_frequency(beam *b, const ssb *block)
{
    double offset_hz = 0;
    const double nominal_hz = find_on_raster(b, block, &offset_hz);
    const bool stepped = fabs(offset_hz - b->offset_hz) >
                         5 * block->offset_standard_error_hz + 0.01 * nr_spacing_hz(b->numerology);
    b->n_offsets = stepped ? 1 : b->n_offsets + (b->n_offsets < OFFSET_MEMORY);
    b->offset_hz += (offset_hz - b->offset_hz) / (double)b->n_offsets;
    b->nominal_hz = isnan(nominal_hz) ? b->nominal_hz : nominal_hz;
    return b->around->context->carrier_hz + b->offset_hz - b->nominal_hz;
}

/* Returns whether the block follows on from the last one. */
static bool follow_timing(beam *b, const ssb *block, const fade_cf *pilots)
{
    b->clock.n_blocks = b->is_locked ? b->clock.n_blocks : 0;
    const timing where = timing_at(b, block->start, SSB_PREFIX / 3.0);
    const fade_cf *grid = ssb_reader_grid(b->reader, &where);
    /* Symbols 1 and 3 have no holes, so their profile has no sidelobes to pass for paths. */
    for (size_t row = 1; row < (size_t)b->around->context->input->n_rx * FADE_NR_SYMBOLS;
         row += 2) {
        pdp_aligner_add(b->clock.aligner, grid + row * WIDTH,
                        pilots + row % FADE_NR_SYMBOLS * WIDTH);
    }
    fade_cf lags[WIDTH];
    pdp_aligner_take(b->clock.aligner, lags);
    return burst_clock_update(&b->clock, block->start, lags);
}

/* A PSS that another cell shares would give this one that cell's paths. The mean of the other
 * symbols takes its place, and their difference gives it as much noise as they have. */
static void replace_primary(const fade_cf *pilots, fade_cf *grid)
{
    for (size_t k = FADE_NR_SYNC_FIRST; k < FADE_NR_SYNC_FIRST + FADE_NR_SYNC_LENGTH; k++) {
        fade_cf values[FADE_NR_SYMBOLS];
        for (size_t symbol = 1; symbol < FADE_NR_SYMBOLS; symbol++) {
            values[symbol] = grid[symbol * WIDTH + k] * conjf(pilots[symbol * WIDTH + k]);
        }
        grid[k] = pilots[k] * ((values[1] + values[2] + values[3]) / 3 +
                               (values[1] - values[3]) * (float)M_SQRT1_2);
    }
}

/* Takes out each symbol's phase, and the PSS's extra power. */
static void align_symbols(beam *b, const fade_cf *pilots, fade_cf *grid)
{
    const uint32_t n_rx = b->around->context->input->n_rx;
    const size_t count = (size_t)n_rx * WIDTH;
    block_fit fit = {n_rx, grid, pilots, 1, FADE_NR_SYMBOLS, NARROW_FILTER, .channel = b->channel};
    block_fit_run(&fit);
    const float primary_gain = block_fit_primary_gain(&fit);

    const double phase_turns =
        b->n_frames ? cargf(fade_dot(b->channel, b->last_channel, count)) / (2 * FADE_PI) : 0;
    fade_cf turns[FADE_NR_SYMBOLS];
    fade_ramp(turns, FADE_NR_SYMBOLS, -phase_turns, -fit.step_turns);
    for (size_t i = 0; i < count; i++) {
        b->last_channel[i] = b->channel[i] * turns[0];
    }
    turns[0] *= primary_gain;
    for (size_t i = 0; i < (size_t)n_rx * FADE_NR_ELEMENTS; i++) {
        grid[i] *= turns[i / WIDTH % FADE_NR_SYMBOLS];
    }
    for (size_t rx = 0; primary_gain == 0 && rx < n_rx; rx++) {
        replace_primary(pilots, grid + rx * FADE_NR_ELEMENTS);
    }
}

static fade_status send_frame(beam *b, const ssb *block, const fade_cf *pilots, double cfo_hz,
                              fade_error *err)
{
    samples *input = b->around->context->input;
    const frame_port *port = b->around->context->port;
    const timing where = timing_at(b, b->clock.start, b->clock.backoff * SSB_BODY);
    fade_cf *grid = ssb_reader_grid(b->reader, &where);
    align_symbols(b, pilots, grid);
    frame_shape *shape = &b->shape;
    const frame_buffer *buffer = port->open(port->user, shape, err);
    if (!buffer) {
        return err->code;
    }
    memcpy(buffer->grid, grid, (size_t)input->n_rx * FADE_NR_ELEMENTS * sizeof *grid);
    memcpy(buffer->pilots, pilots, FADE_NR_ELEMENTS * sizeof *pilots);
    const double offset_hz = b->around->shift_hz + b->offset_hz;
    const frame_facts facts = {.time_s = b->around->time_s + where.start / input->rate_hz,
                               .count = b->n_frames++,
                               .cfo_hz = cfo_hz,
                               .clock_ppm =
                                   b->clock.n_blocks >= BLOCKS_FOR_CLOCK
                                       ? (b->clock.nominal_period / b->clock.period - 1) * 1e6
                                       : NAN,
                               .fields = {{"sfn", fade_nr_sfn(block->block.payload), true, NULL},
                                          {"ssb_offset_hz", offset_hz, false, NULL}}};
    if (!b->is_locked) {
        char remark[64];
        snprintf(remark, sizeof remark, ", block %+.3f MHz from the centre", offset_hz / 1e6);
        port_lock(port, shape, &facts,
                  json_pack("{sisiso}", "cell_id", b->cell_id, "ssb_index", b->index,
                            "ssb_offset_hz", json_figure(offset_hz)),
                  remark);
    }
    /* So that the levels, and clipping, are the block's own and not those of the silence. */
    samples_survey(input, (int64_t)where.start,
                   (size_t)(FADE_NR_SYMBOLS * SSB_SYMBOL * where.scale));
    port->submit(port->user, shape, &facts);
    return FADE_OK;
}

fade_status beam_take(beam *b, const ssb *block, fade_error *err)
{
    const frame_port *port = b->around->context->port;
    fade_cf pilots[FADE_NR_ELEMENTS];
    fade_nr_grid(&block->block, pilots);
    const double cfo_hz = follow_frequency(b, block);
    if (!follow_timing(b, block, pilots)) {
        if (b->is_locked && b->is_wanted) {
            port->gap(port->user, &b->shape);
        }
        b->n_frames = 0;
    }
    const fade_status status = b->is_wanted ? send_frame(b, block, pilots, cfo_hz, err) : FADE_OK;
    const double usual = USUAL_PERIOD_S * b->around->context->input->rate_hz;
    b->due = block->start + (b->clock.n_blocks > 1 ? block->start - b->last_start : usual);
    b->is_locked = true;
    b->last_start = block->start;
    return status;
}
