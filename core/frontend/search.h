/* Finding a signal in the samples, coarsely: the tracker does the rest. Searches allocate. */
#ifndef CORE_FRONTEND_SEARCH_H
#define CORE_FRONTEND_SEARCH_H

#include "demod.h"
#include "describe.h"

enum { MAX_OTHER_CELLS = 8 };

typedef struct {
    uint32_t cell_id;
    double power_db; /* against the chosen cell */
} other_cell;

typedef struct {
    timing where;      /* of any frame */
    uint32_t subframe; /* that frame's number, for LTE */
    fade_lte_cell cell;
    other_cell others[MAX_OTHER_CELLS];
    uint32_t n_others;
} acquisition;

typedef struct {
    samples *samples;
    int64_t first; /* the part to search */
    size_t count;
    const waveform_settings *settings;
    const fade_signal *signal;
    double max_cfo_hz;
} search;

/* Each returns FADE_OK, an error, or FADE_AGAIN with what it looked for in err->message. */
fade_status search_ofdm(const search *s, acquisition *found, fade_error *err);
fade_status search_dsss(const search *s, acquisition *found, fade_error *err);
/* With `known`, it looks only for that cell near that carrier offset, which is much quicker. */
fade_status search_lte(const search *s, const acquisition *known, acquisition *found,
                       fade_error *err);

/* Up to `most` antennas with any power, strongest first. Returns how many. */
uint32_t strongest_antennas(const samples *s, uint32_t most, uint32_t *antennas);

#endif
