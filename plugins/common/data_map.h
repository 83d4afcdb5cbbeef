/* Where the data of a layout lies. */
#ifndef COMMON_DATA_MAP_H
#define COMMON_DATA_MAP_H

#include <fadescope/frame.h>

/* Data elements in the order of the results: by symbol, then subcarrier. */
typedef struct {
    size_t count;
    const uint32_t *index;     /* [count]: symbol * n_subcarriers + subcarrier */
    const uint32_t *row_start; /* [n_symbols + 1]: how many come before each symbol */
} data_map;

/* Takes its memory from `arena`. Refuses, with the reason, a layout that carries no data. */
fade_status data_map_init(data_map *map, const fade_layout *layout, fade_arena *arena,
                          fade_error *err);

#endif
