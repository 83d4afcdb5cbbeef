/* Learns how the channel's power is spread over the delay window, as the covariance over frequency
 * of earlier frames' estimates. That needs no grid of delays, so one path takes one component. */
#ifndef MAP_PROFILE_H
#define MAP_PROFILE_H

#include "filter.h"
#include "levels.h"

/* The components' error goes as the window's rank over this, which for LTE 20 MHz on ETU adds half
 * the noise of one unknown to each. */
enum { MAP_SNAPSHOTS = 256 };

/* Responses over the whole band, which outlast any plan. Each is scaled to unit noise. */
typedef struct {
    const fade_layout *layout;
    fade_cf *snapshots; /* [subcarrier][MAP_SNAPSHOTS], a ring */
    uint64_t n_recorded, n_frames;
} map_profile;

/* The prior covariance of a part's frequency coefficients is the sum of v v^H. For a flat window it
 * would be the identity. */
typedef struct {
    size_t count;
    fade_cf *vectors; /* [count][rank], the strongest first */
    float *shares;    /* [count], of the channel's power */
} map_components;

void map_profile_init(map_profile *profile, const fade_layout *layout, fade_arena *arena);
void map_profile_reset(map_profile *profile);
/* Adds the frame that `plan` has projected, and overwrites the plan's work space. */
void map_profile_record(map_profile *profile, map_plan *plan, const map_centre *centre,
                        const map_levels *levels);
/* The components that stand above the noise, in `pool`. None if it is full. */
map_components map_profile_components(const map_profile *profile, const map_part *part,
                                      const map_centre *centre, memory_pool *pool);

#endif
