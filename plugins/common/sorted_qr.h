/* The sorted QR decomposition of one element's channel. */
#ifndef COMMON_SORTED_QR_H
#define COMMON_SORTED_QR_H

#include "mimo_noise.h"

/* R is the triangular factor of H / sigma stacked on the identity, so it exists for any H, and
 *     |y - H x|^2 / sigma^2 = |z - R x|^2 - |x|^2 + rest
 * with x in the order of `layer`. */
typedef struct {
    uint32_t layer[MIMO_MAX_LAYERS];                 /* the weakest first, which is searched last */
    float diagonal[MIMO_MAX_LAYERS];                 /* at least 1 */
    fade_cf above[MIMO_MAX_LAYERS][MIMO_MAX_LAYERS]; /* [row][column] */
    fade_cf z[MIMO_MAX_LAYERS];
    double rest;
} sorted_qr;

/* `element` indexes the grid, and `precision` is 1 / sigma^2. */
void sorted_qr_factorise(const fade_layout *layout, const fade_cf *channel, const fade_cf *received,
                         size_t element, double precision, sorted_qr *out);

#endif
