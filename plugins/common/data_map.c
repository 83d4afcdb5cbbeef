#include "data_map.h"

fade_status data_map_init(data_map *map, const fade_layout *layout, fade_arena *arena,
                          fade_error *err)
{
    if (layout->n_tx == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the signal is unknown and has no pilots, so it cannot be detected");
    }
    const uint32_t width = layout->n_subcarriers, size = layout->n_symbols * width;
    uint32_t count = 0;
    for (uint32_t i = 0; i < size; i++) {
        count += layout->elements[i] == FADE_ELEMENT_DATA;
    }
    if (count == 0 || layout->n_data == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "this waveform carries no data to detect");
    }
    uint32_t *index = fade_arena_alloc(arena, count, sizeof *index);
    uint32_t *row_start = fade_arena_alloc(arena, layout->n_symbols + 1, sizeof *row_start);
    if (!index || !row_start) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %u data elements", count);
    }
    *map = (data_map){.index = index, .row_start = row_start};
    for (uint32_t i = 0; i < size; i++) {
        if (layout->elements[i] == FADE_ELEMENT_DATA) {
            index[map->count++] = i;
        }
        row_start[i / width + 1] = (uint32_t)map->count;
    }
    return FADE_OK;
}
