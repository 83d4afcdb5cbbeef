/* TS 36.212 5.1.1. */
#include "internal.h"

uint32_t crc_step(fade_crc_kind kind, uint32_t parity, uint32_t bit)
{
    const uint32_t generator = kind == FADE_CRC16 ? 0x1021 : 0x864cfb;
    const uint32_t carry = (parity >> (kind - 1) ^ bit) & 1;
    return (parity << 1 ^ (generator & -carry)) & ((UINT32_C(1) << kind) - 1);
}

uint32_t fade_crc(fade_crc_kind kind, const uint8_t *bits, size_t n_bits)
{
    uint32_t parity = 0;
    for (size_t i = 0; i < n_bits; i++) {
        parity = crc_step(kind, parity, bits[i]);
    }
    return parity;
}
