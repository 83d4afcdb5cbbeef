/* What a cell sends to be found: TS 36.211 6.6 and 6.11, TS 36.212 5.3.1. */
#include <fadescope/lte.h>
#include <fadescope/signal.h>

#include <math.h>

uint32_t fade_lte_crc_mask(uint32_t ports)
{
    return ports == 1 ? 0 : ports == 2 ? 0xffff : 0x5555;
}

static uint8_t *put_bits(uint8_t *bits, uint32_t value, uint32_t n_bits)
{
    for (uint32_t i = 0; i < n_bits; i++) {
        bits[i] = value >> (n_bits - 1 - i) & 1;
    }
    return bits + n_bits;
}

static void make_mib(const fade_lte_cell *cell, uint64_t radio_frame, uint8_t *mib)
{
    uint32_t width_code = 0;
    while (width_code < 5 && fade_lte_width(width_code) < cell->prb) {
        width_code++;
    }
    uint8_t *next = put_bits(mib, width_code, 3);
    next = put_bits(next, 2, 3); /* the usual PHICH: normal duration, resource 1 */
    next = put_bits(next, (uint32_t)(radio_frame / 4 % 256), 8);
    next = put_bits(next, 0, 10);
    put_bits(next, fade_crc(FADE_CRC16, mib, 24) ^ fade_lte_crc_mask(cell->ports), 16);
}

static fade_status put_mib(const fade_lte_cell *cell, uint64_t radio_frame, fade_cf *grid,
                           fade_error *err)
{
    uint32_t elements[FADE_LTE_PBCH_ELEMENTS];
    const size_t n = fade_lte_pbch_elements(cell, 12 * cell->prb, elements);
    fade_codec *codec = fade_codec_create(FADE_CODE_CONVOLUTIONAL, FADE_LTE_MIB_BITS, 8 * n, err);
    if (!codec) {
        return FADE_ERR_NOMEM;
    }
    uint8_t mib[FADE_LTE_MIB_BITS], coded[8 * FADE_LTE_PBCH_ELEMENTS], cover[sizeof coded];
    make_mib(cell, radio_frame, mib);
    fade_codec_encode(codec, mib, coded);
    fade_codec_destroy(codec);
    fade_lte_gold(cell->cell_id, cover, 8 * n);
    for (size_t i = 0; i < 8 * n; i++) {
        coded[i] ^= cover[i];
    }
    fade_cf x[FADE_LTE_PBCH_ELEMENTS];
    fade_qam_map(FADE_QPSK, coded + radio_frame % 4 * 2 * n, x, n);

    /* Alamouti pairs; four ports take turns as 0 with 2, and 1 with 3. */
    const size_t plane = (size_t)fade_lte_symbols(cell) * 12 * cell->prb;
    const float scale = cell->ports == 1 ? 1 : (float)M_SQRT1_2;
    for (size_t i = 0; i < n; i += 2) {
        fade_cf *first = grid + (cell->ports == 4 ? i / 2 % 2 * plane : 0);
        first[elements[i]] = scale * x[i];
        first[elements[i + 1]] = scale * x[i + 1];
        if (cell->ports > 1) {
            fade_cf *second = first + cell->ports / 2 * plane;
            second[elements[i]] = -scale * conjf(x[i + 1]);
            second[elements[i + 1]] = scale * conjf(x[i]);
        }
    }
    return FADE_OK;
}

fade_status fade_lte_broadcast(const fade_lte_cell *cell, uint64_t count, fade_cf *grid,
                               fade_error *err)
{
    const size_t width = 12 * (size_t)cell->prb, n_symbols = fade_lte_symbols(cell);
    fade_cf *middle = grid + width / 2 - FADE_LTE_SYNC_LENGTH / 2;
    if (count % 5 == (cell->tdd ? 1 : 0)) {
        fade_lte_primary(cell->cell_id % 3, middle + (cell->tdd ? 2 : n_symbols / 2 - 1) * width);
    }
    if (count % 5 == 0) {
        float values[FADE_LTE_SYNC_LENGTH];
        fade_lte_secondary(cell->cell_id, (uint32_t)(count / 5 % 2), values);
        fade_cf *row = middle + (cell->tdd ? n_symbols - 1 : n_symbols / 2 - 2) * width;
        for (size_t i = 0; i < FADE_LTE_SYNC_LENGTH; i++) {
            row[i] = values[i];
        }
    }
    return count % 10 == 0 ? put_mib(cell, count / 10, grid, err) : FADE_OK;
}
