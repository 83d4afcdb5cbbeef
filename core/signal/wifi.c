/* The tables and small codes of 802.11-2020, clauses 17 and 19. */
#include <fadescope/wifi.h>

#include <string.h>

enum { LEGACY_DATA_SUBCARRIERS = 48, HT_DATA_SUBCARRIERS = 52, RATES = 8 };

typedef struct {
    uint32_t subcarrier_bits, numerator, signal_bits;
} rate_row; /* the code's rate is numerator / (numerator + 1) */

/* Tables 17-4 and 17-6, and 19-27. */
static const rate_row legacy_rates[RATES] = {{1, 1, 0xB}, {1, 3, 0xF}, {2, 1, 0xA}, {2, 3, 0xE},
                                             {4, 1, 0x9}, {4, 3, 0xD}, {6, 2, 0x8}, {6, 3, 0xC}};
static const rate_row ht_rates[RATES] = {{1, 1, 0xB}, {2, 1, 0xB}, {2, 3, 0xB}, {4, 1, 0xB},
                                         {4, 3, 0xB}, {6, 2, 0xB}, {6, 3, 0xB}, {6, 5, 0xB}};

fade_wifi_mode fade_wifi_mode_of(bool ht, uint32_t rate)
{
    static const char *const patterns[] = {[1] = "11", "1110", "111001", [5] = "1110011001"};
    const rate_row *row = &(ht ? ht_rates : legacy_rates)[rate % RATES];
    const uint32_t coded =
        row->subcarrier_bits * (ht ? HT_DATA_SUBCARRIERS : LEGACY_DATA_SUBCARRIERS);
    return (fade_wifi_mode){.n_streams = ht ? rate / RATES + 1 : 1,
                            .subcarrier_bits = row->subcarrier_bits,
                            .coded_bits = coded,
                            .data_bits = coded * row->numerator / (row->numerator + 1),
                            .columns = ht ? 13 : 16,
                            .signal_bits = row->signal_bits,
                            .kept = patterns[row->numerator]};
}

size_t fade_wifi_data_symbols(const fade_wifi_mode *mode, size_t n_bytes)
{
    const size_t per_symbol = (size_t)mode->n_streams * mode->data_bits;
    return (FADE_WIFI_SERVICE_BITS + 8 * n_bytes + FADE_WIFI_TAIL_BITS + per_symbol - 1) /
           per_symbol;
}

uint32_t fade_wifi_interleave(const fade_wifi_mode *mode, uint32_t bit)
{
    const uint32_t n = mode->coded_bits, columns = mode->columns;
    const uint32_t axis_bits = (mode->subcarrier_bits + 1) / 2;
    const uint32_t i = n / columns * (bit % columns) + bit / columns;
    return axis_bits * (i / axis_bits) + (i + n - columns * i / n) % axis_bits;
}

uint32_t fade_wifi_code(uint32_t shift_register)
{
    /* Octal 133 and 171, reversed. */
    return (uint32_t)(__builtin_parity(shift_register & 0155) |
                      __builtin_parity(shift_register & 0117) << 1);
}

void fade_wifi_scrambler(uint32_t first_bits, uint8_t *bits, size_t n_bits)
{
    for (size_t i = 0; i < n_bits; i++) {
        bits[i] = (uint8_t)(i < 7 ? first_bits >> i & 1 : (uint32_t)(bits[i - 7] ^ bits[i - 4]));
    }
}

float fade_wifi_long_training(int32_t subcarrier)
{
    static const char signs[] = "++++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++--";
    if (subcarrier == 0 || subcarrier < -FADE_WIFI_EDGE || subcarrier > FADE_WIFI_EDGE) {
        return 0;
    }
    return signs[subcarrier + FADE_WIFI_EDGE] == '+' ? 1.0F : -1.0F;
}

float fade_wifi_training_sign(uint32_t stream, uint32_t nth)
{
    return nth == (stream + 1) % FADE_WIFI_MAX_CHAINS ? -1.0F : 1.0F;
}

double fade_wifi_legacy_shift_s(uint32_t chain, uint32_t n_chains)
{
    /* Table 19-9. */
    return chain * (n_chains == 2 ? 200e-9 : n_chains == 3 ? 100e-9 : 50e-9);
}

double fade_wifi_ht_shift_s(uint32_t stream)
{
    /* Table 19-10. */
    static const double shifts_s[FADE_WIFI_MAX_CHAINS] = {0, 400e-9, 200e-9, 600e-9};
    return shifts_s[stream % FADE_WIFI_MAX_CHAINS];
}

uint32_t fade_wifi_crc8(uint64_t bits, uint32_t n_bits)
{
    enum { REVERSED_POLYNOMIAL = 0xE0 }; /* x^8 + x^2 + x + 1 */
    uint32_t crc = 0xFF;
    for (uint32_t i = 0; i < n_bits; i++) {
        crc = crc >> 1 ^ ((crc ^ bits >> i) & 1 ? REVERSED_POLYNOMIAL : 0U);
    }
    return crc ^ 0xFF;
}

/* [n][byte]: what a byte adds when n more follow it, so that four are taken at a time. */
static uint32_t fcs_of_byte[4][256];

__attribute__((constructor)) static void fill_fcs_table(void)
{
    static const uint32_t reversed_polynomial = 0xEDB88320; /* CRC-32 */
    for (uint32_t byte = 0; byte < FADE_COUNT(fcs_of_byte[0]); byte++) {
        uint32_t crc = byte;
        for (uint32_t i = 0; i < 8 * FADE_COUNT(fcs_of_byte); i++) {
            crc = crc >> 1 ^ (crc & 1 ? reversed_polynomial : 0);
            fcs_of_byte[i / 8][byte] = crc;
        }
    }
}

uint32_t fade_wifi_fcs(const uint8_t *bytes, size_t n_bytes)
{
    uint32_t crc = UINT32_MAX;
    size_t i = 0;
    for (uint32_t word = 0; i + sizeof word <= n_bytes; i += sizeof word) {
        memcpy(&word, bytes + i, sizeof word);
        word ^= crc;
        crc = fcs_of_byte[3][word & 0xFF] ^ fcs_of_byte[2][word >> 8 & 0xFF] ^
              fcs_of_byte[1][word >> 16 & 0xFF] ^ fcs_of_byte[0][word >> 24];
    }
    for (; i < n_bytes; i++) {
        crc = crc >> 8 ^ fcs_of_byte[0][(crc ^ bytes[i]) & 0xFF];
    }
    return ~crc;
}

void fade_wifi_seal(uint8_t *frame, size_t n_bytes)
{
    const uint32_t fcs = fade_wifi_fcs(frame, n_bytes - sizeof fcs);
    memcpy(frame + n_bytes - sizeof fcs, &fcs, sizeof fcs);
}

void fade_wifi_data_frame(const uint8_t *address, fade_rng *rng, uint8_t *frame, size_t n_bytes)
{
    /* The type is data, the duration 0, and the receiver everyone. */
    static const uint8_t start[] = {0x08, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF};
    memcpy(frame, start, sizeof start);
    memcpy(frame + sizeof start, address, FADE_WIFI_ADDRESS_SIZE);
    for (size_t i = sizeof start + FADE_WIFI_ADDRESS_SIZE; i < n_bytes; i++) {
        frame[i] = (uint8_t)fade_rng_bits(rng);
    }
    fade_wifi_seal(frame, n_bytes);
}
