/* From a rough place in the samples to a decoded block, at one subcarrier spacing. */
#ifndef CORE_WAVEFORMS_NR_READER_H
#define CORE_WAVEFORMS_NR_READER_H

#include "candidates.h"
#include "frontend/demod.h"

/* Cells that share a PSS and a place, of which the reader tries the strongest. */
enum { CELLS_AT_A_PLACE = 4 };

/* A block whose CRC has passed. */
typedef struct {
    fade_nr_block block;
    uint32_t numerology;
    double start; /* the position of its first prefix, on the strongest path */
    double offset_hz, offset_standard_error_hz;
    double step_turns; /* from symbol to symbol, when it is mixed down by offset_hz */
} ssb;

typedef struct ssb_reader ssb_reader;

/* `input` must outlive it. NULL when out of memory. */
ssb_reader *ssb_reader_create(samples *input, uint32_t numerology);
void ssb_reader_destroy(ssb_reader *r); /* accepts NULL */
/* A block's sizes, without pilots. */
const fade_signal *ssb_reader_signal(const ssb_reader *r);

/* A matched filter for the PSS at a known frequency, over starts in first..end. It is about 6 dB
 * more sensitive than the search of the whole band. */
void ssb_reader_search(ssb_reader *r, double offset_hz, int64_t first, int64_t end,
                       candidate_list *list);
/* Decodes up to CELLS_AT_A_PLACE blocks, and returns how many. */
size_t ssb_reader_identify(ssb_reader *r, const candidate *place, ssb *found);
/* Decodes that cell's block within a quarter of a symbol of the place. */
bool ssb_reader_decode(ssb_reader *r, const candidate *place, uint32_t cell_id, ssb *found);
/* [rx][symbol][subcarrier] at an exact timing, lent until the next call. */
fade_cf *ssb_reader_grid(ssb_reader *r, const timing *where);

#endif
