/* What despreading the pilots and measuring their noise share. */
#ifndef CORE_SIGNAL_PILOT_SETS_H
#define CORE_SIGNAL_PILOT_SETS_H

#include <fadescope/pilots.h>

/* What a set needs besides its public part. */
typedef struct {
    uint32_t n_symbols;
    uint32_t *symbols;
    fade_cf *values;
    float *inverse_weights;
    /* For each pilot, one over the power that unit noise gives its difference, or 0 if it has none.
     */
    float *frequency_scales, *time_scales;
    uint32_t frequency_terms, time_terms;
    uint32_t partner;   /* the next set that returns to these subcarriers */
    uint32_t *partners; /* [pilot]: its place in that set */
} set_detail;

typedef struct {
    uint32_t count;
    fade_pilot_set *sets;
    set_detail *details;
} antenna;

struct fade_pilots {
    fade_arena arena;
    uint32_t n_tx, n_rx, n_symbols, n_subcarriers;
    antenna antennas[FADE_MAX_TX];
    fade_cf *factors, *terms; /* [subcarrier] */
};

/* Fills in the differences of one antenna's sets. The arena says whether it failed. */
void plan_differences(antenna *a, fade_arena *arena);

void pilots_pick(fade_cf *out, const fade_cf *row, const uint32_t *at, size_t count);

#endif
