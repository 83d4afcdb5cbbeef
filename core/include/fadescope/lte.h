/* The LTE downlink's fixed signals (TS 36.211), for transmitters and receivers alike. Grids are
 * one subframe of the middle `prb` resource blocks: [port][symbol][12 prb], without DC. */
#ifndef FADESCOPE_LTE_H
#define FADESCOPE_LTE_H

#include <fadescope/frame.h>

#define FADE_LTE_SPACING_HZ 15e3
#define FADE_LTE_SYNC_LENGTH 62
#define FADE_LTE_BODY 2048 /* a symbol's body, in units of 1 / 30.72 MHz */

typedef struct {
    uint32_t cell_id;
    uint32_t prb;   /* the cell's own: 6, 15, 25, 50, 75 or 100 */
    uint32_t ports; /* 1, 2 or 4 */
    bool tdd;
    bool extended_prefix;
} fade_lte_cell;

/* Symbols in a subframe: 14 or 12. */
FADE_EXPORT uint32_t fade_lte_symbols(const fade_lte_cell *cell);
/* A symbol's prefix, in 2048ths of a symbol's body. */
FADE_EXPORT uint32_t fade_lte_prefix(const fade_lte_cell *cell, uint32_t symbol);
/* The usual transform for a cell of this width. */
FADE_EXPORT uint32_t fade_lte_fft_size(uint32_t prb);
/* The signed FFT bin of subcarrier k of n. */
FADE_EXPORT int32_t fade_lte_bin(uint32_t k, uint32_t n_subcarriers);

/* The cell reference signals of one subframe (0..9), 0 elsewhere. `n_subcarriers` is a multiple
 * of 12, and may be less than the cell's to take its middle. */
FADE_EXPORT void fade_lte_pilots(const fade_lte_cell *cell, uint32_t n_subcarriers,
                                 uint32_t subframe, fade_cf *pilots);
/* [symbol][subcarrier] of fade_element, the same for every subframe: where any subframe holds a
 * sync signal or the broadcast channel there is no data. Returns the number of data elements. */
FADE_EXPORT size_t fade_lte_elements(const fade_lte_cell *cell, uint32_t n_subcarriers,
                                     uint8_t *elements);
FADE_EXPORT void fade_lte_primary(uint32_t sector, fade_cf *values);
/* `half` is 0 for the first half of a radio frame and 1 for the second. */
FADE_EXPORT void fade_lte_secondary(uint32_t cell_id, uint32_t half, float *values);

/* The length-31 Gold sequence of 7.2, one bit to a byte. */
FADE_EXPORT void fade_lte_gold(uint32_t seed, uint8_t *bits, size_t n_bits);

#define FADE_LTE_MIB_BITS 40       /* with its CRC */
#define FADE_LTE_PBCH_ELEMENTS 240 /* at most, in one radio frame */

/* The broadcast channel's elements in subframe 0, in order, as symbol * n_subcarriers +
 * subcarrier. Returns how many. */
FADE_EXPORT uint32_t fade_lte_pbch_elements(const fade_lte_cell *cell, uint32_t n_subcarriers,
                                            uint32_t *elements);
/* What the MIB's CRC is masked with, which tells the number of ports. */
FADE_EXPORT uint32_t fade_lte_crc_mask(uint32_t ports);
/* The resource blocks that a MIB's first three bits stand for; 0 for none. */
FADE_EXPORT uint32_t fade_lte_width(uint32_t code);

/* Writes into `grid`, over the cell's whole width, whatever sync signals and MIB belong in the
 * subframe that is `count` subframes after the start of radio frame 0. Allocates. */
FADE_EXPORT fade_status fade_lte_broadcast(const fade_lte_cell *cell, uint64_t count, fade_cf *grid,
                                           fade_error *err);

#endif
