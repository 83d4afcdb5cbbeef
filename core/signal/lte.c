/* Numerology, reference signals and sync signals: TS 36.211 6.10.1, 6.11 and 7.2. */
#include <fadescope/dsp.h>
#include <fadescope/lte.h>
#include <fadescope/signal.h>

#include <string.h>

enum { WIDEST_PRB = 110 };

uint32_t fade_lte_symbols(const fade_lte_cell *cell)
{
    return cell->extended_prefix ? 12 : 14;
}

uint32_t fade_lte_prefix(const fade_lte_cell *cell, uint32_t symbol)
{
    if (cell->extended_prefix) {
        return 512;
    }
    return symbol % 7 == 0 ? 160 : 144;
}

int32_t fade_lte_bin(uint32_t k, uint32_t n_subcarriers)
{
    const int32_t offset = (int32_t)k - (int32_t)(n_subcarriers / 2);
    return offset < 0 ? offset : offset + 1;
}

uint32_t fade_lte_width(uint32_t code)
{
    static const uint32_t widths[] = {6, 15, 25, 50, 75, 100};
    return code < FADE_COUNT(widths) ? widths[code] : 0;
}

void fade_lte_gold(uint32_t seed, uint8_t *bits, size_t n_bits)
{
    enum { WARM_UP = 1600 };
    uint32_t first = 1, second = seed;
    for (size_t i = 0; i < WARM_UP + n_bits; i++) {
        if (i >= WARM_UP) {
            bits[i - WARM_UP] = (first ^ second) & 1;
        }
        first = first >> 1 | (uint32_t)__builtin_parity(first & 0x9) << 30;
        second = second >> 1 | (uint32_t)__builtin_parity(second & 0xf) << 30;
    }
}

/* The first subcarrier of a port's comb in a symbol, or -1 when it sends nothing there. */
static int32_t comb_start(const fade_lte_cell *cell, uint32_t port, uint32_t symbol)
{
    const uint32_t per_slot = fade_lte_symbols(cell) / 2, l = symbol % per_slot;
    uint32_t shifted = 0;
    if (port < 2 && (l == 0 || l == per_slot - 3)) {
        shifted = (l != 0) != (port == 1);
    } else if (port >= 2 && l == 1) {
        shifted = (symbol / per_slot + port) % 2;
    } else {
        return -1;
    }
    return (int32_t)((3 * shifted + cell->cell_id) % 6);
}

void fade_lte_pilots(const fade_lte_cell *cell, uint32_t n_subcarriers, uint32_t subframe,
                     fade_cf *pilots)
{
    const uint32_t n_symbols = fade_lte_symbols(cell), per_slot = n_symbols / 2;
    memset(pilots, 0, sizeof *pilots * cell->ports * n_symbols * n_subcarriers);
    for (uint32_t symbol = 0; symbol < n_symbols; symbol++) {
        if (comb_start(cell, 0, symbol) < 0 && comb_start(cell, 2, symbol) < 0) {
            continue;
        }
        const uint32_t slot = 2 * subframe + symbol / per_slot, id = cell->cell_id;
        uint8_t bits[4 * WIDEST_PRB];
        fade_cf values[2 * WIDEST_PRB];
        fade_lte_gold(1024 * (7 * (slot + 1) + symbol % per_slot + 1) * (2 * id + 1) + 2 * id +
                          !cell->extended_prefix,
                      bits, sizeof bits);
        fade_qam_map(FADE_QPSK, bits, values, FADE_COUNT(values));
        for (uint32_t port = 0; port < cell->ports; port++) {
            const int32_t start = comb_start(cell, port, symbol);
            fade_cf *row = pilots + (size_t)(port * n_symbols + symbol) * n_subcarriers;
            for (uint32_t m = 0; start >= 0 && m < n_subcarriers / 6; m++) {
                row[6 * m + (uint32_t)start] = values[m + WIDEST_PRB - n_subcarriers / 12];
            }
        }
    }
}

static bool holds_broadcast(const fade_lte_cell *cell, uint32_t symbol)
{
    const uint32_t per_slot = fade_lte_symbols(cell) / 2;
    if (symbol >= per_slot && symbol < per_slot + 4) {
        return true;
    }
    return cell->tdd ? symbol == 2 || symbol == 2 * per_slot - 1
                     : symbol == per_slot - 2 || symbol == per_slot - 1;
}

size_t fade_lte_elements(const fade_lte_cell *cell, uint32_t n_subcarriers, uint8_t *elements)
{
    size_t n_data = 0;
    for (uint32_t symbol = 0; symbol < fade_lte_symbols(cell); symbol++) {
        uint8_t *row = elements + (size_t)symbol * n_subcarriers;
        memset(row, FADE_ELEMENT_DATA, n_subcarriers);
        if (holds_broadcast(cell, symbol)) {
            memset(row + n_subcarriers / 2 - 36, FADE_ELEMENT_UNUSED, 72);
        }
        for (uint32_t port = 0; port < cell->ports; port++) {
            const int32_t start = comb_start(cell, port, symbol);
            for (uint32_t k = (uint32_t)start; start >= 0 && k < n_subcarriers; k += 6) {
                row[k] = FADE_ELEMENT_PILOT;
            }
        }
        for (uint32_t k = 0; k < n_subcarriers; k++) {
            n_data += row[k] == FADE_ELEMENT_DATA;
        }
    }
    return n_data;
}

uint32_t fade_lte_pbch_elements(const fade_lte_cell *cell, uint32_t n_subcarriers,
                                uint32_t *elements)
{
    const uint32_t first = fade_lte_symbols(cell) / 2;
    uint32_t count = 0;
    for (uint32_t symbol = first; symbol < first + 4; symbol++) {
        /* Room is left for four ports, however many there are. */
        const bool has_pilots =
            comb_start(cell, 0, symbol) >= 0 || comb_start(cell, 2, symbol) >= 0;
        for (uint32_t k = 0; k < 72; k++) {
            if (!has_pilots || k % 3 != cell->cell_id % 3) {
                elements[count++] = symbol * n_subcarriers + n_subcarriers / 2 - 36 + k;
            }
        }
    }
    return count;
}

void fade_lte_primary(uint32_t sector, fade_cf *values)
{
    static const double roots[] = {25, 29, 34};
    for (uint32_t i = 0; i < FADE_LTE_SYNC_LENGTH; i++) {
        const double n = i < 31 ? i : i + 1;
        values[i] = fade_turn(-roots[sector] * n * (n + 1) / 126);
    }
}

/* 31 bits of the m-sequence with these feedback taps. */
static uint32_t m_sequence(uint32_t taps)
{
    uint32_t bits = 1U << 4;
    for (uint32_t i = 0; i < 26; i++) {
        bits |= (uint32_t)__builtin_parity(bits >> i & taps) << (i + 5);
    }
    return bits;
}

void fade_lte_secondary(uint32_t cell_id, uint32_t half, float *values)
{
    const uint32_t group = cell_id / 3, sector = cell_id % 3, coarse = group / 30;
    const uint32_t q = (group + coarse * (coarse + 1) / 2) / 30, m = group + q * (q + 1) / 2;
    const uint32_t shifts[2] = {m % 31, (m % 31 + m / 31 + 1) % 31};
    const uint32_t even = shifts[half], odd = shifts[1 - half];
    const uint32_t s = m_sequence(0x05), c = m_sequence(0x09), z = m_sequence(0x17);
    for (uint32_t n = 0; n < 31; n++) {
        const uint32_t a = s >> (n + even) % 31 ^ c >> (n + sector) % 31;
        const uint32_t b =
            s >> (n + odd) % 31 ^ c >> (n + sector + 3) % 31 ^ z >> (n + even % 8) % 31;
        values[2 * n] = a & 1 ? -1.0F : 1.0F;
        values[2 * n + 1] = b & 1 ? -1.0F : 1.0F;
    }
}

uint32_t fade_lte_fft_size(uint32_t prb)
{
    return prb <= 6 ? 128 : prb <= 15 ? 256 : 512 * ((prb + 24) / 25);
}
