/* Medians and a typical frame over a run of any length, in fixed memory: when a store is full,
 * every second entry goes and entries are taken half as often. */
#ifndef CORE_METRICS_SAMPLE_H
#define CORE_METRICS_SAMPLE_H

#include <fadescope/base.h>

typedef struct {
    uint8_t *items;
    size_t item_size, capacity, count;
    uint64_t offered, stride;
} thinned;

void thinned_init(thinned *t, size_t capacity, size_t item_size, fade_arena *arena);
/* Where to write the next entry, or NULL when it is passed over. */
void *thinned_next(thinned *t);
/* Of the finite doubles at `offset` in the entries. `scratch` holds `capacity` of them. */
double thinned_median(const thinned *t, size_t offset, bool is_angle, double *scratch);

#endif
