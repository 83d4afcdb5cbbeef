#include "grid.h"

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
    signal->fft_size = FADE_LTE_BODY;
    signal->rate_hz = FADE_LTE_BODY * FADE_LTE_SPACING_HZ;
    signal->bins = bins;
    signal->prefixes = prefixes;
    signal->pilots = pilots;
    signal->elements = elements;
    signal->n_data = fade_lte_elements(cell, n_subcarriers, elements);
    return true;
}
