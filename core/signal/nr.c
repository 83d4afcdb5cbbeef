/* The synchronisation block's sequences and their places: TS 38.211 7.4.1.4, 7.4.2 and 7.4.3. */
#include <fadescope/lte.h>
#include <fadescope/nr.h>
#include <fadescope/signal.h>

#include <math.h>
#include <string.h>

enum { DMRS_ELEMENTS = 144, SIDE = 48 /* PBCH subcarriers on each side of the SSS */ };

/* x[i + 7] = x[i + tap] xor x[i], as +1 and -1. Bit i of `start` is x[i]. */
static void m_sequence(uint32_t start, uint32_t tap, float *values)
{
    for (size_t i = 0; i < FADE_NR_SYNC_LENGTH; i++) {
        values[i] = start & 1 ? -1 : 1;
        start = start >> 1 | ((start ^ start >> tap) & 1) << 6;
    }
}

void fade_nr_primary(uint32_t sector, float *values)
{
    float x[FADE_NR_SYNC_LENGTH];
    m_sequence(0x76, 4, x);
    for (uint32_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
        values[n] = x[(n + 43 * sector) % FADE_NR_SYNC_LENGTH];
    }
}

void fade_nr_secondary(uint32_t cell_id, float *values)
{
    const uint32_t group = cell_id / 3, shift = 15 * (group / 112) + 5 * (cell_id % 3);
    float y[FADE_NR_SYNC_LENGTH], z[FADE_NR_SYNC_LENGTH];
    m_sequence(1, 4, y);
    m_sequence(1, 1, z);
    for (uint32_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
        values[n] =
            y[(n + shift) % FADE_NR_SYNC_LENGTH] * z[(n + group % 112) % FADE_NR_SYNC_LENGTH];
    }
}

/* The PBCH's elements that carry its reference signal, or those that do not. */
static void list_elements(uint32_t cell_id, bool reference, uint16_t *elements)
{
    for (uint32_t i = FADE_NR_SUBCARRIERS; i < FADE_NR_ELEMENTS; i++) {
        const uint32_t k = i % FADE_NR_SUBCARRIERS;
        const bool used =
            i / FADE_NR_SUBCARRIERS != 2 || k < SIDE || k >= FADE_NR_SUBCARRIERS - SIDE;
        if (used && (k % 4 == cell_id % 4) == reference) {
            *elements++ = (uint16_t)i;
        }
    }
}

void fade_nr_pbch_elements(uint32_t cell_id, uint16_t *elements)
{
    list_elements(cell_id, false, elements);
}

static void place_bits(uint32_t cell_id, bool reference, const uint8_t *bits, fade_cf *grid)
{
    const size_t count = reference ? DMRS_ELEMENTS : FADE_NR_PBCH_ELEMENTS;
    uint16_t elements[FADE_NR_PBCH_ELEMENTS] = {0};
    fade_cf symbols[FADE_NR_PBCH_ELEMENTS];
    list_elements(cell_id, reference, elements);
    fade_qam_map(FADE_QPSK, bits, symbols, count);
    for (size_t i = 0; i < count; i++) {
        grid[elements[i]] = symbols[i];
    }
}

void fade_nr_references(uint32_t cell_id, uint32_t sequence, fade_cf *grid)
{
    float primary[FADE_NR_SYNC_LENGTH], secondary[FADE_NR_SYNC_LENGTH];
    fade_nr_primary(cell_id % 3, primary);
    fade_nr_secondary(cell_id, secondary);
    memset(grid, 0, FADE_NR_ELEMENTS * sizeof *grid);
    for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
        grid[FADE_NR_SYNC_FIRST + n] = primary[n];
        grid[2 * FADE_NR_SUBCARRIERS + FADE_NR_SYNC_FIRST + n] = secondary[n];
    }
    uint8_t bits[2 * DMRS_ELEMENTS];
    fade_lte_gold((sequence + 1) * (2048 * (cell_id / 4 + 1) + 64) + cell_id % 4, bits,
                  sizeof bits);
    place_bits(cell_id, true, bits, grid);
}

void fade_nr_grid(const fade_nr_block *block, fade_cf *grid)
{
    const uint32_t half = block->max_blocks == 4 ? fade_nr_half_frame(block->payload) : 0;
    uint8_t bits[FADE_NR_PBCH_BITS];
    fade_nr_references(block->cell_id, (block->index + 4 * half) % 8, grid);
    fade_nr_pbch_encode(block, bits);
    place_bits(block->cell_id, false, bits, grid);
}

double fade_nr_start_s(uint32_t index, double spacing_hz)
{
    /* The first prefix of each half millisecond is longer by 16 samples of 30.72 MHz. */
    const uint32_t symbol = 14 * (index / 2) + (index % 2 ? 8 : 2);
    const uint32_t longer = symbol / (spacing_hz > 15e3 ? 14 : 7) + 1;
    return symbol * 137 / (128 * spacing_hz) + longer * 16 / 30.72e6;
}

double fade_nr_raster_hz(double frequency_hz)
{
    /* Below 3 GHz the points come in threes, 100 kHz apart. */
    const double middle = 1.2e6 * fmax(1, fmin(rint((frequency_hz - 150e3) / 1.2e6), 2499)) + 150e3;
    const double low = middle + 100e3 * fmax(-1, fmin(rint((frequency_hz - middle) / 100e3), 1));
    const double high = 3e9 + 1.44e6 * fmax(0, rint((frequency_hz - 3e9) / 1.44e6));
    return fabs(low - frequency_hz) < fabs(high - frequency_hz) ? low : high;
}
