/* Channel codes of TS 36.212, and the test payload built on them. Bits are one to a byte, and a
 * positive LLR means 0. */
#ifndef FADESCOPE_CODING_H
#define FADESCOPE_CODING_H

#include <fadescope/base.h>

typedef enum { FADE_CRC16 = 16, FADE_CRC24 = 24 } fade_crc_kind; /* gCRC16 and gCRC24A */

/* The parity, its first bit most significant. */
FADE_EXPORT uint32_t fade_crc(fade_crc_kind kind, const uint8_t *bits, size_t n_bits);

typedef enum {
    FADE_CODE_NONE = 0,
    FADE_CODE_CONVOLUTIONAL = 1, /* tail-biting, constraint length 7 */
    FADE_CODE_TURBO = 2,
} fade_code;

/* A code with its rate matching. One thread at a time; only create allocates. */
typedef struct fade_codec fade_codec;

/* From n_bits, CRC included, to n_coded. A turbo block is one of the standard's 188 sizes. */
FADE_EXPORT fade_codec *fade_codec_create(fade_code code, size_t n_bits, size_t n_coded,
                                          fade_error *err);
FADE_EXPORT void fade_codec_encode(fade_codec *codec, const uint8_t *bits, uint8_t *coded);
/* An LLR of 0 is an erasure. */
FADE_EXPORT void fade_codec_decode(fade_codec *codec, const float *llr, uint8_t *bits);
FADE_EXPORT void fade_codec_destroy(fade_codec *codec); /* accepts NULL */

/* A known test pattern, as in a bit error tester: FADE_PAYLOAD_FRAMES different frames in turn,
 * so that a receiver can count errors with no link back to the transmitter. */
#define FADE_PAYLOAD_FRAMES 16

typedef struct {
    uint32_t struct_size;
    fade_code code;
    double rate;         /* information bits, CRC included, over coded bits; at most 8/9 */
    uint32_t block_bits; /* coded bits in a block; 0: as many as the frame and the code allow */
} fade_payload_spec;

typedef struct {
    uint32_t struct_size;
    uint64_t raw_bits, raw_errors; /* before decoding */
    uint64_t bits, bit_errors;     /* after decoding; 0 without a code */
    uint64_t blocks, block_errors; /* blocks that fail their CRC or pass it wrongly */
} fade_payload_score;

typedef struct fade_payload fade_payload;

FADE_EXPORT fade_payload *fade_payload_create(const fade_payload_spec *spec, size_t frame_bits,
                                              fade_error *err);
/* The frame_bits to send in that frame, as [data][layer][bit]. */
FADE_EXPORT const uint8_t *fade_payload_bits(const fade_payload *payload, uint64_t frame);
/* Which frame of the pattern these LLRs hold; -1 when they match none. */
FADE_EXPORT int32_t fade_payload_find(const fade_payload *payload, const float *llr);
/* Decodes, and adds the errors to *score. Never allocates. */
FADE_EXPORT void fade_payload_check(fade_payload *payload, uint64_t frame, const float *llr,
                                    fade_payload_score *score);
FADE_EXPORT void fade_payload_destroy(fade_payload *payload); /* accepts NULL */

#endif
