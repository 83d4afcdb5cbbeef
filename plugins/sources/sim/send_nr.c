/* The beams of an idle NR cell: each sends its synchronisation block every 20 ms. The format's
 * frame is half a millisecond, whose first prefix is longer. */
#include "transmitter.h"

#include "kernels.h"

#include <fadescope/dsp.h>
#include <fadescope/nr.h>

#include <math.h>
#include <stdlib.h>

enum {
    FFT_SIZE = 2048,
    PREFIX = 144,
    FRAMES_PER_BURST = 40,
    BURSTS_PER_SFN_CYCLE = 512,
};

/* Above this carrier, 30 kHz is usual and a burst has room for 8 blocks (TS 38.213 4.1). */
static const double high_band_hz = 3e9;
static const double burst_period_s = 20e-3;
static const double usual_rate_hz = 15.36e6; /* holds a 30 kHz block at the nearest raster point */

typedef struct {
    sim_transmitter base;
    double carrier_hz;
    sim_schedule schedule;
    fade_nr_block block;
    int64_t held; /* the burst in `grid` */
    fade_cf grid[FADE_NR_ELEMENTS];
} nr_sender;

static uint32_t max_blocks(const sim_config *config)
{
    return config->carrier_hz > high_band_hz ? 8 : 4;
}

fade_status sim_nr_describe(sim_format *f, const sim_config *config, fade_arena *arena,
                            fade_error *err)
{
    const double usual_spacing_hz = config->carrier_hz > high_band_hz ? 30e3 : 15e3;
    const double spacing_hz = isnan(config->spacing_hz) ? usual_spacing_hz : config->spacing_hz;
    if (spacing_hz != 15e3 && spacing_hz != 30e3) {
        return fade_error_set(err, FADE_ERR_RANGE, "spacing_hz is %g; it must be 15 or 30 kHz",
                              spacing_hz);
    }
    if (config->other_transmitters.count >= max_blocks(config)) {
        return fade_error_set(err, FADE_ERR_RANGE, "a cell at this carrier has at most %u beams",
                              max_blocks(config));
    }
    const double asked_hz = isnan(config->ssb_offset_hz) ? 0 : config->ssb_offset_hz;
    const double offset_hz = fade_nr_raster_hz(config->carrier_hz + asked_hz) - config->carrier_hz;
    const double needed_hz = 2 * fabs(offset_hz) + (FADE_NR_SUBCARRIERS + 1) * spacing_hz;
    if (needed_hz > (isnan(config->sample_rate_hz) ? usual_rate_hz : config->sample_rate_hz)) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "the block lies %g Hz from the carrier, and needs a sample_rate_hz of %g or more",
            offset_hz, needed_hz);
    }
    const uint32_t scale = spacing_hz == 30e3 ? 2 : 1;
    fade_signal *s = &f->signal;
    s->n_tx = 1;
    s->n_symbols = 7 * scale;
    s->fft_size = FFT_SIZE;
    s->rate_hz = usual_rate_hz;
    s->bin_offset = remainder(offset_hz, spacing_hz) / spacing_hz;
    f->tick_hz = FFT_SIZE * spacing_hz;
    uint32_t *prefixes = fade_arena_alloc(arena, s->n_symbols, sizeof *prefixes);
    for (uint32_t i = 0; prefixes && i < s->n_symbols; i++) {
        prefixes[i] = PREFIX + (i == 0 ? 16 * scale : 0);
    }
    s->prefixes = prefixes;
    const int32_t centre = (int32_t)lrint(offset_hz / spacing_hz - s->bin_offset);
    return sim_format_set_bins(f, centre - FADE_NR_SUBCARRIERS / 2, FADE_NR_SUBCARRIERS, arena);
}

static fade_status add_symbol(sim_transmitter *base, int64_t symbol, float scale, fade_cf *bins,
                              size_t stride, fade_error *err)
{
    (void)stride;
    (void)err;
    nr_sender *n = (nr_sender *)base;
    int64_t within = 0;
    const int64_t burst = sim_schedule_burst(&n->schedule, symbol, &within);
    if (burst != n->held) {
        n->block.payload =
            fade_nr_payload(2 * (uint32_t)((uint64_t)burst % BURSTS_PER_SFN_CYCLE), 0);
        fade_nr_grid(&n->block, n->grid);
        n->held = burst;
    }
    /* TS 38.211 5.4 starts the radio frequency's phase anew in each symbol's body. */
    const double body_s =
        sim_format_body(base->format, n->schedule.first + within) / base->format->tick_hz;
    const double burst_cycles = remainder(n->carrier_hz * burst_period_s, 1);
    const fade_cf factor =
        scale * fade_turn(-n->carrier_hz * body_s - burst_cycles * (double)burst);
    for (size_t k = 0; k < FADE_NR_SUBCARRIERS; k++) {
        bins[k] += factor * n->grid[(size_t)within * FADE_NR_SUBCARRIERS + k];
    }
    return FADE_OK;
}

static int64_t next_sent(const sim_transmitter *base, int64_t symbol)
{
    return sim_schedule_next(&((const nr_sender *)base)->schedule, symbol);
}

static void destroy(sim_transmitter *base)
{
    free(base);
}

sim_transmitter *sim_nr_create(const sim_format *format, const sim_config *config, uint32_t beam,
                               fade_error *err)
{
    nr_sender *n = malloc(sizeof *n);
    if (!n) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a beam");
        return NULL;
    }
    const double spacing_hz = sim_format_spacing_hz(format);
    const double start_tick = rint(fade_nr_start_s(beam, spacing_hz) * format->tick_hz);
    *n = (nr_sender){.base = {.format = format,
                              .n_tx = 1,
                              .element_power = 1,
                              .sample_power = FADE_NR_SUBCARRIERS * spacing_hz / format->rate_hz,
                              .add_symbol = add_symbol,
                              .next_sent = next_sent,
                              .destroy = destroy},
                     .carrier_hz = config->carrier_hz,
                     .schedule = {.first = sim_format_symbol_at(format, start_tick),
                                  .length = FADE_NR_SYMBOLS,
                                  .period = (int64_t)FRAMES_PER_BURST * format->signal.n_symbols},
                     .block = {.cell_id = sim_format_cell_id(format, config),
                               .index = beam,
                               .max_blocks = max_blocks(config)},
                     .held = INT64_MIN};
    return &n->base;
}
