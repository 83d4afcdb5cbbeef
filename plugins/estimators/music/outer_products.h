/* The covariance's inner loop, for a few antennas. */
#ifndef MUSIC_OUTER_PRODUCTS_H
#define MUSIC_OUTER_PRODUCTS_H

#include <fadescope/base.h>

/* BLAS spends longer packing this few rows than multiplying them. */
enum { MAX_DIRECT_RX = 8 };

/* Adds x x^H of n snapshots, a multiple of 8, to the lower triangle. The diagonal's imaginary part
 * is junk. Antennas lie `stride` apart, and there are at least two. */
void add_outer_products(const fade_cf *x, size_t stride, size_t n, size_t n_rx,
                        double complex *matrix);

#endif
