/* The buffers that the host lends to estimators and detectors. */
#ifndef CORE_LOADER_BUFFERS_H
#define CORE_LOADER_BUFFERS_H

#include <fadescope/estimate.h>
#include <fadescope/frame.h>

/* Elements in [tx][rx][symbol][subcarrier], and bits in [data][layer][bit]. */
size_t layout_channel_size(const fade_layout *layout);
size_t layout_bits(const fade_layout *layout);

/* Of a frame and its estimated channel. */
double layout_job_bytes(const fade_layout *layout);

/* Check arena->failed. */
void estimate_alloc(fade_estimate *e, const fade_layout *layout, fade_arena *arena);
void detection_alloc(fade_detection *d, const fade_layout *layout, fade_arena *arena);

/* As estimate.h promises before each call. */
void estimate_clear(fade_estimate *e, uint32_t wanted);
void detection_clear(fade_detection *d);

/* Copies the parts in `parts`, and every single value. */
void estimate_copy(fade_estimate *to, const fade_estimate *from, const fade_layout *layout,
                   uint32_t parts);

/* What is wrong with a result, or NULL. Only the wanted parts are read. */
const char *estimate_fault(const fade_estimate *e, const fade_layout *layout);
const char *detection_fault(const fade_detection *d, const fade_layout *layout);

#endif
