/* Decided data symbols as further pilots. */
#ifndef MAP_DECIDE_H
#define MAP_DECIDE_H

#include "model.h"

/* One symbol's data elements. */
typedef struct {
    uint32_t count;
    uint32_t *subcarriers;
    fade_cf *values; /* [tx][rx][count] */
} map_data_row;

typedef struct {
    const fade_layout *layout;
    const map_observation *pilots;
    map_observation seen; /* the pilots' sets, and one for each symbol with data */
    fade_pilot_set *sets[FADE_MAX_TX];
    map_data_row *rows; /* [symbol] */
    float *ones;
} map_decider;

/* Refuses a layout whose data cannot be decided element by element. */
fade_status map_decider_init(map_decider *decider, const fade_layout *layout,
                             const map_observation *pilots, fade_arena *arena, fade_error *err);
/* Refreshes `seen`, and returns the share of the data elements that were decided. That is 0 if the
 * data does not fit the constellation. */
double map_decide(map_decider *decider, const fade_frame *frame, const fade_cf *channel,
                  double noise_lin);

#endif
