/* The NR synchronisation block below 7 GHz (TS 38.211 7.4.3, TS 38.212 7.1), for transmitters and
 * receivers alike. Nothing here allocates.
 *
 * A block at frequency f sends subcarrier k at f + (k - 120) spacing, with a prefix of 9/128 of
 * the body. The symbol whose body starts t after the half frame is turned by exp(-j 2 pi f t). */
#ifndef FADESCOPE_NR_H
#define FADESCOPE_NR_H

#include <fadescope/base.h>

#define FADE_NR_CELLS 1008
#define FADE_NR_SYMBOLS 4
#define FADE_NR_SUBCARRIERS 240
#define FADE_NR_ELEMENTS 960 /* of a grid: [symbol][subcarrier] */
#define FADE_NR_SYNC_FIRST 56
#define FADE_NR_SYNC_LENGTH 127
#define FADE_NR_PBCH_BITS 864
#define FADE_NR_PBCH_ELEMENTS 432

typedef struct {
    uint32_t cell_id;
    uint32_t index;      /* the beam: below max_blocks */
    uint32_t max_blocks; /* in a half frame: 4 below 3 GHz, and 8 above and in some TDD bands */
    uint32_t payload;    /* the MIB and the timing bits, the first highest */
} fade_nr_block;

/* The payload of a cell that is not barred. `sfn` counts modulo 1024, and `half_frame` is 0 or 1.
 */
FADE_EXPORT uint32_t fade_nr_payload(uint32_t sfn, uint32_t half_frame);
FADE_EXPORT uint32_t fade_nr_sfn(uint32_t payload);
FADE_EXPORT uint32_t fade_nr_half_frame(uint32_t payload);

/* The whole block, of magnitude 1 where anything is sent. */
FADE_EXPORT void fade_nr_grid(const fade_nr_block *block, fade_cf *grid);
/* Where the first prefix of block 0..7 starts in its half frame, at a spacing of 15 or 30 kHz
 * (cases A and C of TS 38.213 4.1). */
FADE_EXPORT double fade_nr_start_s(uint32_t index, double spacing_hz);
/* The nearest frequency of the synchronisation raster (TS 38.104 5.4.3.1). */
FADE_EXPORT double fade_nr_raster_hz(double frequency_hz);

/* The parts, for a receiver. The sector is cell_id % 3. */
FADE_EXPORT void fade_nr_primary(uint32_t sector, float *values);
FADE_EXPORT void fade_nr_secondary(uint32_t cell_id, float *values);
/* The grid without the PBCH's data. `sequence` (0..7) is the block's index, plus 4 in the second
 * half frame where max_blocks is 4. */
FADE_EXPORT void fade_nr_references(uint32_t cell_id, uint32_t sequence, fade_cf *grid);
/* Where in a grid the PBCH's data lies, in order. */
FADE_EXPORT void fade_nr_pbch_elements(uint32_t cell_id, uint16_t *elements);
/* Bits are one to a byte. */
FADE_EXPORT void fade_nr_pbch_encode(const fade_nr_block *block, uint8_t *bits);
/* Takes the block's cell_id and index, and fills its payload if the CRC passes. A positive LLR
 * means 0, and one that is not finite is an erasure. */
FADE_EXPORT bool fade_nr_pbch_decode(const float *llr, fade_nr_block *block);

#endif
