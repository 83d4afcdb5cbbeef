/* SC-FDMA: from equalised subcarriers to the symbols whose DFT they hold, and back. */
#ifndef COMMON_DESPREAD_H
#define COMMON_DESPREAD_H

#include "data_map.h"

typedef struct despreader despreader;

/* `map` must outlast it. Returns NULL when out of memory. */
despreader *despreader_create(const data_map *map, uint32_t n_symbols, uint32_t n_layers);
void despreader_destroy(despreader *d); /* accepts NULL */

/* In place, on [data][layer]: unbiased subcarriers and their noise variances become unbiased
 * symbols and theirs, which include the intersymbol interference that is left. */
void despread(despreader *d, fade_cf *symbols, float *variances);
/* In place: decided symbols and their variances become the subcarriers that were sent. */
void respread(despreader *d, fade_cf *symbols, float *variances);

#endif
