/* Cuts a grid with too many unknowns into overlapping tiles, so that time and memory grow only in
 * proportion to its size. */
#ifndef MAP_TILES_H
#define MAP_TILES_H

#include "model.h"

/* Planning a longer run would be slow, and gain little. */
#define MAP_MAX_RUN 4096

/* An axis as n_parts runs of `length` points each. */
typedef struct {
    size_t n_parts, length;
    size_t max_rank; /* of one run */
} map_cut;

/* A run gives the estimate for its core alone, away from the edges that it shares. */
typedef struct {
    uint32_t first, count;
    uint32_t core_first, core_count;
} map_span;

typedef struct {
    map_cut time, freq;
} map_tiling;

/* The most eigenvectors that one axis of a tile may have. */
size_t map_axis_limit(const map_config *config);
map_tiling map_tile(const map_config *config, const window_axis *time, const window_axis *freq,
                    double threshold, bool lattice);
map_span map_cut_span(const map_cut *cut, size_t n_points, size_t part);

#endif
