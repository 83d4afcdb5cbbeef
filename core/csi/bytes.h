/* Numbers at any alignment. The machine is little-endian. */
#ifndef CSI_BYTES_H
#define CSI_BYTES_H

#include <fadescope/base.h>
#include <string.h>

static inline uint16_t le16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | bytes[1] << 8);
}

static inline uint16_t be16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[1] | bytes[0] << 8);
}

static inline uint32_t le32(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static inline uint64_t le64(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

/* The real part first. */
static inline fade_cf int16_pair(const uint8_t *bytes)
{
    return CMPLXF((float)(int16_t)le16(bytes), (float)(int16_t)le16(bytes + 2));
}

/* A signed field of up to 16 bits, least significant first. Only its own bytes are read. */
static inline int32_t signed_bits(const uint8_t *bytes, size_t first_bit, uint32_t width)
{
    const uint32_t shift = first_bit % 8, sign = 1U << (width - 1);
    const uint8_t *at = bytes + first_bit / 8;
    uint32_t word = at[0];
    word |= shift + width > 8 ? (uint32_t)at[1] << 8 : 0;
    word |= shift + width > 16 ? (uint32_t)at[2] << 16 : 0;
    return (int32_t)((word >> shift & (2 * sign - 1)) ^ sign) - (int32_t)sign;
}

#endif
