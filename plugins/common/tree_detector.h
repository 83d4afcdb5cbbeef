/* A tree search on every data element of a frame: all of `qrm` and `mld` but their parameters. */
#ifndef COMMON_TREE_DETECTOR_H
#define COMMON_TREE_DETECTOR_H

#include "tree.h"

/* `noise_power` is NaN to have it measured. Refuses, with the reason, a layout that it cannot use.
 */
void *tree_detector_create(const fade_layout *layout, size_t survivors, double noise_power,
                           fade_error *err);
void tree_detector_destroy(void *state); /* accepts NULL */
/* The figures are noise_power_lin and dropped_share. */
fade_status tree_detector_detect(void *state, const fade_frame *frame, const fade_estimate *channel,
                                 fade_detection *out, fade_error *err);

#endif
