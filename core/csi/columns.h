/* Finds the columns of an array that hold no channel: empty, noise alone, or junk. */
#ifndef CSI_COLUMNS_H
#define CSI_COLUMNS_H

#include <fadescope/base.h>

/* `rows` is [row][column], with the columns in ascending frequency, and may be changed. Clears
 * `usable` for each column that is not. Returns false when out of memory. */
bool find_usable_columns(fade_cf *rows, size_t n_rows, size_t n_columns, const double *freqs_hz,
                         bool *usable);

#endif
