/* One frame's work: follow the windows, estimate, and use the decisions. */
#ifndef MAP_ESTIMATOR_H
#define MAP_ESTIMATOR_H

#include "model.h"

#include <fadescope/estimate.h>

typedef enum {
    MAP_FIGURE_DELAY_LOW,
    MAP_FIGURE_DELAY_HIGH,
    MAP_FIGURE_DOPPLER_LOW,
    MAP_FIGURE_DOPPLER_HIGH,
    MAP_FIGURE_RANK,
    MAP_FIGURE_TIME_RANK,
    MAP_FIGURE_FREQ_RANK,
    MAP_FIGURE_TILES,
    MAP_FIGURE_LATTICE,
    MAP_FIGURE_DECIDED,
    MAP_N_FIGURES,
} map_figure;

typedef struct map_estimator map_estimator;

/* Both arguments must outlive it. */
map_estimator *map_estimator_create(const map_config *config, const fade_layout *layout,
                                    fade_error *err);
void map_estimator_destroy(map_estimator *m); /* accepts NULL */
void map_estimator_reset(map_estimator *m);
fade_status map_estimator_run(map_estimator *m, const fade_frame *frame, fade_estimate *out,
                              fade_error *err);

#endif
