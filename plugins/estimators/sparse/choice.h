/* Chooses between the fitted paths and the dense filter, by the error that each would leave. */
#ifndef SPARSE_CHOICE_H
#define SPARSE_CHOICE_H

#include "dense.h"

/* After dense_survey, on the model's last solve. */
bool dense_is_better(const dense *d, const model *m, bool was_dense);

#endif
