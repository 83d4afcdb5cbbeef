#include "format.h"

#include "transmitter.h"

#include <fadescope/dsp.h>

#include <math.h>

enum { LTE_FFT_SIZE = 2048, LTE_PRB_WIDTH = 12, LTE_CELLS = 504 };

static const double fallback_rate_hz = 1.92e6; /* LTE's lowest, which any SDR can send */

static uint32_t first_given(int64_t own, int64_t waveforms, uint32_t fallback)
{
    return own >= 0 ? (uint32_t)own : waveforms >= 0 ? (uint32_t)waveforms : fallback;
}

uint32_t sim_format_cell_id(const sim_format *f, const sim_config *config)
{
    return first_given(config->cell_id, f->signal.cell_id, 1);
}

fade_status sim_format_set_bins(sim_format *f, int32_t first, uint32_t count, fade_arena *arena)
{
    int32_t *bins = fade_arena_alloc(arena, count, sizeof *bins);
    for (uint32_t k = 0; bins && k < count; k++) {
        bins[k] = first + (int32_t)k;
    }
    f->signal.bins = bins;
    f->signal.n_subcarriers = count;
    return arena->failed ? FADE_ERR_NOMEM : FADE_OK;
}

/* 0 for a width that LTE does not have. */
static double lte_rate_hz(uint32_t prb)
{
    static const uint32_t widths[] = {6, 15, 25, 50, 75, 100};
    static const uint32_t sizes[] = {128, 256, 512, 1024, 1536, 2048};
    for (size_t i = 0; i < FADE_COUNT(widths); i++) {
        if (widths[i] == prb) {
            return sizes[i] * FADE_LTE_SPACING_HZ;
        }
    }
    return 0;
}

static fade_status choose_cell(sim_format *f, const sim_config *config, fade_error *err)
{
    f->cell = (fade_lte_cell){.cell_id = sim_format_cell_id(f, config),
                              .prb = first_given(config->prb, f->signal.prb, 25),
                              .ports = first_given(config->ports, f->signal.ports, 1),
                              .tdd = config->duplex == SIM_DUPLEX_TDD,
                              .extended_prefix = config->prefix == SIM_PREFIX_EXTENDED};
    f->tdd_config = first_given(config->tdd_config, FADE_ABSENT, 1);
    if (f->cell.cell_id >= LTE_CELLS) {
        return fade_error_set(err, FADE_ERR_RANGE, "cell_id is %u; for lte it must be 0 to %d",
                              f->cell.cell_id, LTE_CELLS - 1);
    }
    if (lte_rate_hz(f->cell.prb) == 0) {
        return fade_error_set(err, FADE_ERR_RANGE, "prb is %u; it must be 6, 15, 25, 50, 75 or 100",
                              f->cell.prb);
    }
    if (f->cell.ports != 1 && f->cell.ports != 2 && f->cell.ports != 4) {
        return fade_error_set(err, FADE_ERR_RANGE, "ports is %u; it must be 1, 2 or 4",
                              f->cell.ports);
    }
    if (config->tdd_config != FADE_ABSENT && !f->cell.tdd) {
        return fade_error_set(err, FADE_ERR_RANGE, "tdd_config needs `duplex: tdd`");
    }
    return FADE_OK;
}

static fade_status describe_lte(sim_format *f, const sim_config *config, fade_arena *arena,
                                fade_error *err)
{
    const fade_status status = choose_cell(f, config, err);
    if (status != FADE_OK) {
        return status;
    }
    fade_signal *s = &f->signal;
    s->n_tx = f->cell.ports;
    s->n_symbols = fade_lte_symbols(&f->cell);
    s->n_subcarriers = LTE_PRB_WIDTH * f->cell.prb;
    s->fft_size = LTE_FFT_SIZE;
    s->bin_offset = 0;
    s->spreading = FADE_SPREAD_NONE;
    s->rate_hz = lte_rate_hz(f->cell.prb);
    f->tick_hz = LTE_FFT_SIZE * FADE_LTE_SPACING_HZ;
    int32_t *bins = fade_arena_alloc(arena, s->n_subcarriers, sizeof *bins);
    uint32_t *prefixes = fade_arena_alloc(arena, s->n_symbols, sizeof *prefixes);
    uint8_t *elements = fade_arena_alloc(arena, s->n_symbols, s->n_subcarriers);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    for (uint32_t k = 0; k < s->n_subcarriers; k++) {
        bins[k] = fade_lte_bin(k, s->n_subcarriers);
    }
    for (uint32_t i = 0; i < s->n_symbols; i++) {
        prefixes[i] = fade_lte_prefix(&f->cell, i);
    }
    s->n_data = fade_lte_elements(&f->cell, s->n_subcarriers, elements);
    s->bins = bins;
    s->prefixes = prefixes;
    s->elements = elements;
    return FADE_OK;
}

/* An ideal filter ahead of the converter keeps the middle of a cell wider than the capture. */
static fade_status find_band(sim_format *f, fade_error *err)
{
    const fade_signal *s = &f->signal;
    const bool filtered = s->type == FADE_WAVEFORM_LTE;
    int32_t lowest = INT32_MAX, highest = INT32_MIN;
    for (uint32_t k = 0; k < s->n_subcarriers; k++) {
        if (!filtered || fabs(s->bins[k] * FADE_LTE_SPACING_HZ) < f->rate_hz / 2) {
            lowest = s->bins[k] < lowest ? s->bins[k] : lowest;
            highest = s->bins[k] > highest ? s->bins[k] : highest;
        }
    }
    if (lowest > highest) {
        return fade_error_set(err, FADE_ERR_RANGE, "sample_rate_hz of %g holds no subcarrier",
                              f->rate_hz);
    }
    f->first_bin = lowest;
    f->n_bins = (uint32_t)(highest - lowest + 1);
    return FADE_OK;
}

static fade_status tabulate_radio(sim_format *f, fade_arena *arena)
{
    if (sim_radio_is_ideal(&f->radio)) {
        return FADE_OK;
    }
    f->radio_bins = fade_arena_alloc(arena, f->signal.n_tx, f->n_bins * sizeof *f->radio_bins);
    for (uint32_t i = 0; f->radio_bins && i < f->signal.n_tx * f->n_bins; i++) {
        const double bin = f->first_bin + f->signal.bin_offset + i % f->n_bins;
        f->radio_bins[i] =
            sim_radio_response(&f->radio, i / f->n_bins, bin * sim_format_spacing_hz(f));
    }
    return f->radio_bins ? FADE_OK : FADE_ERR_NOMEM;
}

fade_status sim_format_init(sim_format *f, const sim_config *config, const fade_signal *signal,
                            fade_arena *arena, fade_error *err)
{
    const fade_signal *s = &f->signal;
    *f = (sim_format){.signal = *signal};
    if (sim_radio_init(&f->radio, &config->radio, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    fade_status status = s->type == FADE_WAVEFORM_LTE    ? describe_lte(f, config, arena, err)
                         : s->type == FADE_WAVEFORM_WIFI ? sim_wifi_describe(f, config, arena, err)
                         : s->type == FADE_WAVEFORM_NR   ? sim_nr_describe(f, config, arena, err)
                                                         : FADE_OK;
    if (status != FADE_OK) {
        return status;
    }
    f->rate_hz = config->sample_rate_hz > 0 ? config->sample_rate_hz
                 : s->rate_hz > 0           ? s->rate_hz
                                            : fallback_rate_hz;
    if (s->type == FADE_WAVEFORM_BLIND) {
        f->signal.n_tx = 1;
        return FADE_OK;
    }
    f->tick_hz = f->tick_hz > 0 ? f->tick_hz : f->rate_hz;
    f->starts = fade_arena_alloc(arena, s->n_symbols + 1, sizeof *f->starts);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    for (uint32_t i = 0; i < s->n_symbols; i++) {
        f->starts[i + 1] = f->starts[i] + s->prefixes[i] + s->fft_size;
    }
    status = find_band(f, err);
    return status == FADE_OK ? tabulate_radio(f, arena) : status;
}

double sim_format_spacing_hz(const sim_format *f)
{
    return f->tick_hz / f->signal.fft_size;
}

double sim_format_edge_hz(const sim_format *f)
{
    const double lowest = f->first_bin;
    return fmax(fabs(lowest), fabs(lowest + f->n_bins)) * sim_format_spacing_hz(f);
}

void sim_format_delay(const sim_format *f, double delay_s, fade_cf *bins)
{
    const double step_cycles = -delay_s * sim_format_spacing_hz(f);
    fade_ramp(bins, f->n_bins, (f->first_bin + f->signal.bin_offset) * step_cycles, step_cycles);
}

double sim_format_start(const sim_format *f, int64_t symbol)
{
    const int64_t n = f->signal.n_symbols, frame = sim_floor_div(symbol, n);
    return (double)(frame * f->starts[n] + f->starts[symbol - frame * n]);
}

double sim_format_body(const sim_format *f, int64_t symbol)
{
    return sim_format_start(f, symbol + 1) - f->signal.fft_size;
}

int64_t sim_format_symbol_at(const sim_format *f, double tick)
{
    const int64_t n = f->signal.n_symbols, whole = (int64_t)floor(tick);
    const int64_t frame = sim_floor_div(whole, f->starts[n]), within = whole - frame * f->starts[n];
    int64_t i = within * n / f->starts[n];
    while (f->starts[i] > within) {
        i--;
    }
    while (f->starts[i + 1] <= within) {
        i++;
    }
    return frame * n + i;
}
