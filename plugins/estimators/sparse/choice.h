/* Chooses between the fitted paths and the dense filter, by the error that each would leave. */
#ifndef SPARSE_CHOICE_H
#define SPARSE_CHOICE_H

#include "dense.h"

/* After dense_survey, on the model's last solve. */
bool dense_is_better(const dense *d, const model *m, bool was_dense);
/* A channel that fills most delays looks like noise to the search. This brings the model up to
 * `count` paths with the profile's highest peaks, and tells whether it added any. */
bool dense_add_peaks(const dense *d, model *m, size_t count);

#endif
