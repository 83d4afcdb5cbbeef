/* What is kept of single frames, for a summary's medians and its typical frame. */
#ifndef CORE_METRICS_RECORDS_H
#define CORE_METRICS_RECORDS_H

#include "meter.h"
#include "sample.h"

/* A frame's own values, of which a summary takes the medians. */
typedef struct {
    double doa_deg, doa_std_deg, angular_spread_deg, doppler_hz, doppler_spread_hz, delay_s,
        n_paths;
    double interfered, unexplained; /* 1 if the estimator says so, or 0 */
    double figures[FADE_MAX_FIGURES];
} frame_values;

typedef struct {
    frame_values values;
    fade_path paths[FADE_MAX_PATHS];
    char note[FADE_NOTE_SIZE];
} frame_record;

/* Keeps the paths within the threshold, strongest first, with what cannot be known taken out. */
void record_paths(frame_record *r, const scene_facts *scene, const observed_frame *frame,
                  const fade_estimate *e, double threshold_db);
/* `values` holds frame_values, and `scratch` as many doubles as it can. */
frame_values record_medians(const thinned *values, const array_facts *array, double *scratch);
/* Of `all`, which holds at least one frame_record: the nearest to the medians. */
const frame_record *record_typical(const thinned *all, const fade_layout *layout,
                                   const frame_values *median);

#endif
