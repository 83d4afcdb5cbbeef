/* Lists the transmitters in a short excerpt of samples, anywhere in its band. */
#ifndef CLI_SCAN_SCANNER_H
#define CLI_SCAN_SCANNER_H

#include "args.h"

/* Adds a `found` event for each to the array `found`, and of two that are the same keeps the better
 * heard. `only` names one waveform, or is NULL. */
fade_status scan_excerpt(const fade_block *excerpt, const char *only, json_t *found,
                         fade_error *err);

#endif
