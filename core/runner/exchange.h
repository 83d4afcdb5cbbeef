/* The memory that the host shares with one instance of an isolated plugin: the layout, room for a
 * frame, and the results. Each side computes the same places from the layout's sizes, so that no
 * pointer crosses. */
#ifndef CORE_RUNNER_EXCHANGE_H
#define CORE_RUNNER_EXCHANGE_H

#include <fadescope/estimate.h>
#include <fadescope/frame.h>

/* The single values, at the start. Their pointers tell only whether there is such an array. */
typedef struct {
    fade_layout layout;
    uint32_t every;
    fade_estimate estimate; /* an estimator's result, or a detector's input */
    fade_detection detection;
} exchange_head;

/* One side's private view. All its pointers lead into the shared memory. */
typedef struct {
    exchange_head *head;
    size_t size, received_bytes, pilots_bytes;
    fade_layout layout;
    double *times_s;
    fade_cf *received, *pilots;
    fade_estimate estimate;
    fade_detection detection;
} exchange;

/* With a NULL `memory`, only the sizes are of use. */
exchange exchange_in(void *memory, const fade_layout *layout);
void exchange_write_layout(const exchange *x, const fade_layout *layout, uint32_t every);
/* For Python: a JSON object of each field's offset, NumPy type, shape and, if it has gaps, stride.
 * The caller frees it. */
char *exchange_list_fields(const exchange *x);

/* The head's estimate, with this side's pointers. */
fade_estimate exchange_estimate(const exchange *x);
/* Take a result, which is then safe to give to estimate_fault or detection_fault. An estimate's
 * arrays of floats are not copied: `out` points to them until the next call. */
void exchange_take_estimate(const exchange *x, fade_estimate *out);
void exchange_take_detection(const exchange *x, fade_detection *out);

#endif
