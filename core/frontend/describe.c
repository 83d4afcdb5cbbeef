#include "describe.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

fade_status check_grid_size(uint64_t n_tx, uint64_t n_rx, uint64_t n_symbols,
                            uint64_t n_subcarriers, fade_error *err)
{
    if ((double)(n_tx ? n_tx : 1) * (double)n_rx * (double)n_symbols * (double)n_subcarriers >
        (double)FADE_MAX_GRID_ELEMENTS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%llu x %llu antennas, %llu symbols and %llu subcarriers are over "
                              "the limit of 2^26 elements in a frame",
                              (unsigned long long)n_tx, (unsigned long long)n_rx,
                              (unsigned long long)n_symbols, (unsigned long long)n_subcarriers);
    }
    return FADE_OK;
}

bool describe_plain_grid(fade_arena *arena, fade_signal *signal, uint32_t prefix)
{
    const size_t plane = (size_t)signal->n_symbols * signal->n_subcarriers;
    int32_t *bins = fade_arena_alloc(arena, signal->n_subcarriers, sizeof *bins);
    uint32_t *prefixes = fade_arena_alloc(arena, signal->n_symbols, sizeof *prefixes);
    uint8_t *elements = fade_arena_alloc(arena, plane, 1);
    if (!bins || !prefixes || !elements) {
        return false;
    }
    for (uint32_t k = 0; k < signal->n_subcarriers; k++) {
        bins[k] = (int32_t)k - (int32_t)(signal->n_subcarriers / 2);
    }
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        prefixes[s] = prefix;
    }
    signal->n_data = 0;
    for (size_t i = 0; i < plane; i++) {
        elements[i] = signal->n_tx ? FADE_ELEMENT_DATA : FADE_ELEMENT_UNUSED;
        for (size_t tx = 0; tx < signal->n_tx; tx++) {
            elements[i] = signal->pilots[tx * plane + i] != 0 ? FADE_ELEMENT_PILOT : elements[i];
        }
        signal->n_data += elements[i] == FADE_ELEMENT_DATA;
    }
    signal->bins = bins;
    signal->prefixes = prefixes;
    signal->elements = elements;
    return true;
}

bool describe_lte(fade_arena *arena, const fade_lte_cell *cell, uint32_t n_subcarriers,
                  fade_signal *signal)
{
    const uint32_t n_symbols = fade_lte_symbols(cell);
    const size_t plane = (size_t)n_symbols * n_subcarriers;
    int32_t *bins = fade_arena_alloc(arena, n_subcarriers, sizeof *bins);
    uint32_t *prefixes = fade_arena_alloc(arena, n_symbols, sizeof *prefixes);
    uint8_t *elements = fade_arena_alloc(arena, plane, 1);
    fade_cf *pilots = fade_arena_alloc(arena, LTE_SUBFRAMES * plane * cell->ports, sizeof *pilots);
    if (!bins || !prefixes || !elements || !pilots) {
        return false;
    }
    for (uint32_t k = 0; k < n_subcarriers; k++) {
        bins[k] = fade_lte_bin(k, n_subcarriers);
    }
    for (uint32_t s = 0; s < n_symbols; s++) {
        prefixes[s] = fade_lte_prefix(cell, s);
    }
    for (uint32_t subframe = 0; subframe < LTE_SUBFRAMES; subframe++) {
        fade_lte_pilots(cell, n_subcarriers, subframe, pilots + subframe * plane * cell->ports);
    }
    signal->n_tx = cell->ports;
    signal->n_symbols = n_symbols;
    signal->n_subcarriers = n_subcarriers;
    signal->fft_size = LTE_BODY;
    signal->rate_hz = LTE_BODY * FADE_LTE_SPACING_HZ;
    signal->bins = bins;
    signal->prefixes = prefixes;
    signal->pilots = pilots;
    signal->elements = elements;
    signal->n_data = fade_lte_elements(cell, n_subcarriers, elements);
    return true;
}

static fade_status check_lte(const waveform_settings *w, const node *map, fade_error *err)
{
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
    if (w->sync == SYNC_NONE &&
        (w->cell_id == FADE_ABSENT || w->prb == FADE_ABSENT || w->ports == FADE_ABSENT)) {
        return node_error(map, err, "with sync: none, give cell_id, prb and ports");
    }
    return FADE_OK;
}

/* The unitary transform of the padded code, from its lowest bin to its highest. */
static fade_cf *code_spectrum(fade_arena *arena, const fade_list *code, size_t size)
{
    fade_cf *chips = fade_arena_alloc(arena, size, sizeof *chips);
    fade_cf *bins = fade_arena_alloc(arena, size, sizeof *bins);
    fade_fft *fft = chips && bins ? fade_fft_create(size, FADE_FFT_FORWARD) : NULL;
    if (!fft) {
        return NULL;
    }
    for (size_t i = 0; i < code->count; i++) {
        chips[i] = (float)(((const double *)code->items)[i] / sqrt((double)size));
    }
    fade_fft_run(fft, chips, bins);
    fade_fft_destroy(fft);
    const double null_level = 1e-10 * fade_energy(bins, size) / (double)size;
    for (size_t k = 0; k < size; k++) {
        const fade_cf value = bins[(k + size - size / 2) % size];
        chips[k] = fade_power(value) > null_level ? value : 0;
    }
    return chips;
}

static fade_status describe_dsss(fade_arena *arena, waveform_settings *w, const node *map,
                                 fade_signal *signal, fade_error *err)
{
    w->period_chips = w->period_chips == FADE_ABSENT ? (int64_t)w->code.count : w->period_chips;
    w->window_chips = w->window_chips == FADE_ABSENT ? (w->period_chips + 3) / 4 : w->window_chips;
    if ((int64_t)w->code.count > w->period_chips || w->window_chips > w->period_chips ||
        w->period_chips < 2) {
        return node_error(map, err,
                          "code and window_chips must fit in a period of 2 chips or more");
    }
    const size_t size = (size_t)w->period_chips, stride = (size_t)w->data_periods + 1;
    const size_t n_symbols = (size_t)w->sets * stride;
    fade_error why = {0};
    if (check_grid_size(1, 1, n_symbols, size, &why) != FADE_OK) {
        return node_error(map, err, "%s", why.message);
    }
    const fade_cf *spectrum = code_spectrum(arena, &w->code, size);
    fade_cf *pilots = fade_arena_alloc(arena, n_symbols * size, sizeof *pilots);
    if (!spectrum || !pilots) {
        return node_error(map, err, "no memory");
    }
    if (!(fade_energy(spectrum, size) > 1e-12 && fade_energy(spectrum, size) < 1e18)) {
        return node_error(node_get(map, "code"), err, "chips are of the order of 1, as in [1, -1]");
    }
    for (size_t s = 0; s < n_symbols; s += stride) {
        memcpy(pilots + s * size, spectrum, size * sizeof *pilots);
    }
    signal->n_tx = 1;
    signal->n_symbols = (uint32_t)n_symbols;
    signal->n_subcarriers = signal->fft_size = (uint32_t)size;
    signal->pilots = pilots;
    signal->spreading = FADE_SPREAD_CODE;
    signal->code_spectrum = spectrum;
    if (!describe_plain_grid(arena, signal, 0)) {
        return node_error(map, err, "no memory");
    }
    uint8_t *elements = (uint8_t *)signal->elements;
    for (size_t i = 0; i < n_symbols * size; i++) {
        elements[i] = spectrum[i % size] == 0 ? FADE_ELEMENT_UNUSED : elements[i];
    }
    signal->n_data = (size_t)(w->sets * w->data_periods);
    return FADE_OK;
}

static fade_status check_csi(const waveform_settings *w, const node *map, fade_error *err)
{
    if (w->snapshot_times_s.given == !isnan(w->snapshot_interval_s)) {
        return node_error(map, err, "give one of snapshot_times_s and snapshot_interval_s");
    }
    const double *times = w->snapshot_times_s.items;
    for (size_t i = 1; i < w->snapshot_times_s.count; i++) {
        if (times[i] < times[i - 1]) {
            return node_error(node_get(map, "snapshot_times_s"), err, "time %zu goes backwards", i);
        }
    }
    return FADE_OK;
}

static fade_status describe_payload(fade_arena *arena, const waveform_settings *w, const node *map,
                                    fade_signal *signal, fade_error *err)
{
    fade_payload_spec *spec = fade_arena_alloc(arena, 1, sizeof *spec);
    if (!spec) {
        return node_error(map, err, "no memory");
    }
    *spec = (fade_payload_spec){sizeof *spec, (fade_code)w->payload, fmin(w->code_rate, 8.0 / 9),
                                (uint32_t)w->block_bits};
    signal->payload = spec;
    return FADE_OK;
}

fade_status describe_waveform(fade_arena *arena, waveform_settings *w, const node *map,
                              fade_signal *signal, fade_error *err)
{
    const bool lte = w->type == FADE_WAVEFORM_LTE;
    *signal = (fade_signal){.struct_size = sizeof *signal,
                            .type = (fade_waveform_type)w->type,
                            .modulation = (fade_modulation)(2 * w->modulation + 2),
                            .cell_id = lte ? (int32_t)w->cell_id : FADE_ABSENT,
                            .prb = lte ? (int32_t)w->prb : FADE_ABSENT,
                            .ports = lte ? (int32_t)w->ports : FADE_ABSENT,
                            .rate_hz = NAN};
    if (w->payload != FADE_ABSENT && describe_payload(arena, w, map, signal, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    switch (signal->type) {
    case FADE_WAVEFORM_LTE:
        return check_lte(w, map, err);
    case FADE_WAVEFORM_OFDM:
        return describe_pilots(arena, w, map, signal, err);
    case FADE_WAVEFORM_DSSS:
        return describe_dsss(arena, w, map, signal, err);
    case FADE_WAVEFORM_CSI:
        return check_csi(w, map, err);
    default:
        return FADE_OK;
    }
}

double signal_frame_length(const fade_signal *signal)
{
    double length = 0;
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        length += signal->prefixes[s] + signal->fft_size;
    }
    return length;
}

static void set_delays(const fade_signal *signal, const waveform_settings *w, double rate_hz,
                       fade_layout *layout)
{
    const double body_s = signal->fft_size / rate_hz, cell_s = body_s / signal->n_subcarriers;
    layout->sample_period_s = 1 / rate_hz;
    if (signal->type == FADE_WAVEFORM_DSSS) {
        /* Sync puts the first path at 0, so it needs room before it. */
        layout->prefix_s = (double)w->window_chips / rate_hz;
        layout->delay_max_s = layout->prefix_s - 0.5 / rate_hz;
        layout->delay_min_s =
            fmax((w->sync == SYNC_NONE ? -0.5 : -2.5) / rate_hz, layout->delay_max_s - body_s);
        return;
    }
    if (signal->type == FADE_WAVEFORM_LTE) {
        layout->sample_period_s = body_s / (double)lte_fft_size(signal->n_subcarriers / 12);
    }
    const uint32_t prefix = signal->prefixes[signal->n_symbols - 1];
    layout->prefix_s = prefix ? prefix / rate_hz : body_s / 8;
    layout->delay_min_s = -fmin(fmax(layout->prefix_s / 4, 1.5 * cell_s), body_s / 4);
    layout->delay_max_s = fmin(1.5 * layout->prefix_s, body_s + layout->delay_min_s);
}

uint32_t lte_fft_size(uint32_t prb)
{
    return prb <= 6 ? 128 : prb <= 15 ? 256 : 512 * ((prb + 24) / 25);
}

bool describe_layout(fade_arena *arena, const fade_signal *signal, const waveform_settings *w,
                     double rate_hz, uint32_t n_rx, fade_layout *layout)
{
    double *freqs_hz = fade_arena_alloc(arena, signal->n_subcarriers, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, signal->n_symbols, sizeof *times_s);
    if (!freqs_hz || !times_s) {
        return false;
    }
    for (uint32_t k = 0; k < signal->n_subcarriers; k++) {
        freqs_hz[k] = (signal->bins[k] + signal->bin_offset) * rate_hz / signal->fft_size;
    }
    double end = 0;
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        end += signal->prefixes[s] + signal->fft_size;
        times_s[s] = (end - signal->fft_size / 2.0) / rate_hz;
    }
    *layout = (fade_layout){.struct_size = sizeof *layout,
                            .n_tx = signal->n_tx,
                            .n_rx = n_rx,
                            .n_symbols = signal->n_symbols,
                            .n_subcarriers = signal->n_subcarriers,
                            .freqs_hz = freqs_hz,
                            .times_s = times_s,
                            .pilots = signal->pilots,
                            .elements = signal->elements,
                            .frame_period_s = end / rate_hz,
                            .carrier_hz = NAN,
                            .modulation = signal->modulation,
                            .spreading = signal->spreading,
                            .code_spectrum = signal->code_spectrum,
                            .n_data = signal->n_data};
    set_delays(signal, w, rate_hz, layout);
    return true;
}
