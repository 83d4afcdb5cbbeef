/* The broadcast channel's coding: TS 38.212 7.1, with the polar code of 5.3.1 and 5.4.1. */
#include <fadescope/lte.h>
#include <fadescope/nr.h>

#include <math.h>
#include <string.h>

enum {
    PAYLOAD_BITS = 32,
    CRC_BITS = 24,
    MESSAGE_BITS = PAYLOAD_BITS + CRC_BITS,
    CODE_BITS = 512,
    SCRAMBLED_BITS = 29,
    CRC_GENERATOR = 0xb2b117, /* gCRC24C */
    /* Places in the payload, from its lowest bit. */
    HALF_FRAME_AT = 3,
    SFN_LOW_AT = 4,
    NOT_BARRED_AT = 10,
    COMMON_SPACING_AT = 24,
    SFN_HIGH_AT = 25,
};

/* Where each bit of the message enters the code: the most reliable places, interleaved. */
static const uint16_t polar_places[MESSAGE_BITS] = {
    247, 447, 253, 254, 463, 255, 469, 367, 470, 479, 375, 379, 381, 471, 382, 383, 473, 483, 415,
    431, 474, 439, 475, 485, 441, 476, 443, 477, 486, 489, 444, 445, 446, 478, 487, 490, 491, 492,
    493, 494, 495, 497, 498, 499, 500, 501, 502, 503, 504, 505, 506, 507, 508, 509, 510, 511};
/* Table 5.4.1.1-1. */
static const uint8_t sub_blocks[32] = {0,  1,  2,  4,  3,  5,  6,  7,  8,  16, 9,
                                       17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22,
                                       15, 23, 24, 25, 26, 28, 27, 29, 30, 31};
/* Where each bit of the payload, the highest first, lies in the message: table 7.1.1-1. */
static const uint8_t payload_places[PAYLOAD_BITS] = {1,  16, 23, 18, 17, 8,  30, 4,  9,  11, 12,
                                                     13, 14, 15, 19, 20, 21, 22, 25, 26, 27, 28,
                                                     29, 31, 10, 6,  24, 7,  0,  5,  3,  2};

uint32_t fade_nr_payload(uint32_t sfn, uint32_t half_frame)
{
    return (sfn >> 4 & 63) << SFN_HIGH_AT | 1U << COMMON_SPACING_AT | 1U << NOT_BARRED_AT |
           (sfn & 15) << SFN_LOW_AT | (half_frame & 1) << HALF_FRAME_AT;
}

uint32_t fade_nr_sfn(uint32_t payload)
{
    return (payload >> SFN_HIGH_AT & 63) << 4 | (payload >> SFN_LOW_AT & 15);
}

uint32_t fade_nr_half_frame(uint32_t payload)
{
    return payload >> HALF_FRAME_AT & 1;
}

static uint32_t crc(const uint8_t *bits, size_t n_bits)
{
    uint32_t parity = 0;
    for (size_t i = 0; i < n_bits; i++) {
        const uint32_t carry = (parity >> (CRC_BITS - 1) ^ bits[i]) & 1;
        parity = (parity << 1 ^ (carry ? CRC_GENERATOR : 0)) & ((1U << CRC_BITS) - 1);
    }
    return parity;
}

/* Its own inverse. The half frame and the two SFN bits that choose the sequence stay clear. */
static void scramble_payload(uint32_t cell_id, uint8_t *message)
{
    uint8_t gold[4 * SCRAMBLED_BITS];
    fade_lte_gold(cell_id, gold, sizeof gold);
    const uint8_t *next = gold + (size_t)SCRAMBLED_BITS * (2U * message[6] + message[24]);
    for (size_t i = 0; i < PAYLOAD_BITS; i++) {
        if (i != 0 && i != 6 && i != 24) {
            message[i] ^= *next++;
        }
    }
}

static void scrambling_sequence(const fade_nr_block *block, uint8_t *bits)
{
    const size_t first = (size_t)FADE_NR_PBCH_BITS * (block->index % 8);
    uint8_t gold[8 * FADE_NR_PBCH_BITS];
    fade_lte_gold(block->cell_id, gold, first + FADE_NR_PBCH_BITS);
    memcpy(bits, gold + first, FADE_NR_PBCH_BITS);
}

/* Which bit of the code word is sent n-th. */
static size_t sent_place(size_t n)
{
    return 16 * (size_t)sub_blocks[n % CODE_BITS / 16] + n % 16;
}

void fade_nr_pbch_encode(const fade_nr_block *block, uint8_t *bits)
{
    uint8_t message[MESSAGE_BITS] = {0}, word[CODE_BITS] = {0};
    for (size_t i = 0; i < PAYLOAD_BITS; i++) {
        message[payload_places[i]] = block->payload >> (PAYLOAD_BITS - 1 - i) & 1;
    }
    scramble_payload(block->cell_id, message);
    const uint32_t parity = crc(message, PAYLOAD_BITS);
    for (size_t i = 0; i < MESSAGE_BITS; i++) {
        word[polar_places[i]] =
            i < PAYLOAD_BITS ? message[i] : (uint8_t)(parity >> (MESSAGE_BITS - 1 - i) & 1);
    }
    for (size_t half = 1; half < CODE_BITS; half *= 2) {
        for (size_t i = 0; i < CODE_BITS; i++) {
            if (!(i & half)) {
                word[i] ^= word[i + half];
            }
        }
    }
    scrambling_sequence(block, bits);
    for (size_t n = 0; n < FADE_NR_PBCH_BITS; n++) {
        bits[n] ^= word[sent_place(n)];
    }
}

/* Successive cancellation by the min-sum rule. beliefs[size..2 size) are those of the subcode of
 * that size which is being decoded, and word holds the code words of the finished ones. `inputs`
 * comes with 1 where a bit is free, and leaves with the decisions. */
static void cancel_successively(float *beliefs, uint8_t *inputs)
{
    uint8_t word[CODE_BITS] = {0};
    for (size_t bit = 0; bit < CODE_BITS; bit++) {
        /* The largest subcode that starts here is a second half, unless it starts the word. */
        for (size_t size = bit ? bit & -bit : CODE_BITS / 2; size; size /= 2) {
            const float *a = beliefs + 2 * size, *b = a + size;
            float *out = beliefs + size;
            for (size_t i = 0; (bit & size) && i < size; i++) {
                out[i] = word[bit - size + i] ? b[i] - a[i] : b[i] + a[i];
            }
            for (size_t i = 0; !(bit & size) && i < size; i++) {
                const float least = fabsf(a[i]) < fabsf(b[i]) ? fabsf(a[i]) : fabsf(b[i]);
                out[i] = (a[i] < 0) != (b[i] < 0) ? -least : least;
            }
        }
        word[bit] = inputs[bit] = inputs[bit] && beliefs[1] < 0;
        for (size_t size = 1; bit & size; size *= 2) {
            for (size_t i = bit + 1 - size; i <= bit; i++) {
                word[i - size] ^= word[i];
            }
        }
    }
}

bool fade_nr_pbch_decode(const float *llr, fade_nr_block *block)
{
    uint8_t flips[FADE_NR_PBCH_BITS], inputs[CODE_BITS] = {0}, message[MESSAGE_BITS], any = 0;
    float beliefs[2 * CODE_BITS] = {0};
    scrambling_sequence(block, flips);
    for (size_t n = 0; n < FADE_NR_PBCH_BITS; n++) {
        /* Scaled so that the sum of them all stays finite. */
        const float value = isfinite(llr[n]) ? llr[n] / 1024 : 0;
        beliefs[CODE_BITS + sent_place(n)] += flips[n] ? -value : value;
    }
    for (size_t i = 0; i < MESSAGE_BITS; i++) {
        inputs[polar_places[i]] = 1;
    }
    cancel_successively(beliefs, inputs);
    for (size_t i = 0; i < MESSAGE_BITS; i++) {
        message[i] = inputs[polar_places[i]];
        any |= message[i];
    }
    /* Silence decodes to all zeros, which pass any CRC that starts from 0. */
    if (!any || crc(message, MESSAGE_BITS) != 0) {
        return false;
    }
    scramble_payload(block->cell_id, message);
    block->payload = 0;
    for (size_t i = 0; i < PAYLOAD_BITS; i++) {
        block->payload = block->payload << 1 | message[payload_places[i]];
    }
    return true;
}
