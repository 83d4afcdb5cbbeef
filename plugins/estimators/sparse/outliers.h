/* Finds single pilots that a narrowband interferer sits on, such as a receiver's spur, and weighs
 * them by their own noise. */
#ifndef SPARSE_OUTLIERS_H
#define SPARSE_OUTLIERS_H

#include "model.h"

/* Judges by the model's last solve. Returns whether any weight has changed, in which case the model
 * must be prepared again. `levels` is scratch for the largest pattern. */
bool outliers_weigh(model *m, float *levels);

#endif
