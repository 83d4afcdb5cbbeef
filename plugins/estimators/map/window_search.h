/* Finds the delay and Doppler windows from the signal, and follows them. */
#ifndef MAP_WINDOW_SEARCH_H
#define MAP_WINDOW_SEARCH_H

#include "doppler.h"

typedef struct {
    map_geometry geometry;
    window_shape doppler_shape;
    map_delay delay;
    map_doppler doppler;
    map_responses responses, earlier;
    double *noise_lin; /* [rx] */
    bool large;        /* so it skips most frames */
    uint64_t n_frames, n_searches;
    bool searched; /* in this frame */

    map_windows found;
    map_widening delay_widening, doppler_widening;
    map_windows windows; /* found, then widened; widths are not quantised */
    double doppler_spread_hz;
    double floor_ratio; /* the delay spectrum's floor over the noise given to it, at most; or NaN */
} map_search;

/* The search must not move afterwards. Returns false when out of memory. */
bool map_search_init(map_search *search, const fade_layout *layout, const map_observation *seen,
                     window_shape doppler_shape, fade_arena *arena);
void map_search_free(map_search *search);
void map_search_reset(map_search *search);
/* Whether this frame is one to search. */
bool map_search_due(const map_search *search);
/* Searches the frame's pilots, given search->noise_lin. `channel` is the frame's estimate, or NULL
 * before there is one. A second search of a frame replaces the first. */
void map_search_run(map_search *search, double frame_time_s, const fade_cf *channel);
void map_search_end_frame(map_search *search);

#endif
