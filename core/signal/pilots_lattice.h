/* One snapshot of one antenna's channel on evenly spaced frequencies. Staggered combs are
 * interleaved, which multiplies the delays that they tell apart. */
#ifndef CORE_SIGNAL_PILOTS_LATTICE_H
#define CORE_SIGNAL_PILOTS_LATTICE_H

#include <fadescope/pilots.h>

enum { HOLE_TAPS = 4 };

/* A point without a pilot, and those that it is interpolated from. */
typedef struct {
    uint32_t place, from[HOLE_TAPS];
    float weights[HOLE_TAPS];
} lattice_hole;

typedef struct {
    const fade_pilot_set *sets;
    size_t n_sets;
    size_t n_points, n_holes;
    double step_hz;        /* the mean gap, weighted as the taper's power is */
    double *freqs_hz;      /* [point], of its pilot; NaN in a hole */
    uint32_t *subcarriers; /* [point], likewise; UINT32_MAX in a hole */
    float *variances;      /* [point], for unit noise in an element */
    uint32_t **places;     /* [set][pilot]: its point; n_points when it has none */
    float **shares;        /* [set][pilot]: its weight in that point */
    lattice_hole *holes;
} lattice;

/* How many consecutive sets it takes to visit nearly all of their subcarriers. */
size_t lattice_cycle(const fade_layout *layout, const fade_pilot_set *sets, size_t n_sets,
                     fade_arena *scratch);
/* False when no lattice fits the sets, or an arena fails. */
bool lattice_plan(lattice *l, const fade_layout *layout, const fade_pilot_set *sets, size_t n_sets,
                  fade_arena *arena, fade_arena *scratch);
/* `values` has n_points + 1 entries. Holes are left 0. */
void lattice_gather(const lattice *l, size_t rx, fade_cf *values);
/* `spoilt` is [subcarrier], or NULL. */
void lattice_fill_holes(const lattice *l, const bool *spoilt, fade_cf *values);

#endif
