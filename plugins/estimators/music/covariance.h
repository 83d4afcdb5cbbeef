/* The spatial covariance of a frame, in one pass over memory. */
#ifndef MUSIC_COVARIANCE_H
#define MUSIC_COVARIANCE_H

#include <fadescope/frame.h>

typedef struct {
    size_t n_rx, n_symbols, n_subcarriers;
    size_t first, width; /* the subcarriers in use */
    double n_snapshots;  /* independent ones, if the noise is white */
    fade_cf *partial;
    double complex *matrix; /* mean of x x^H, column-major, both triangles */
} covariance;

void covariance_init(covariance *c, const fade_layout *layout, size_t first, size_t width,
                     fade_arena *arena);
void covariance_measure(covariance *c, const fade_cf *received);
/* Mean(p q) / (mean p mean q) for the powers p and q of two beams [rx], at least 1. Noise that
 * fills only part of the band or of the block averages as if it had that many times fewer
 * snapshots. */
double covariance_unevenness(const covariance *c, const fade_cf *received,
                             const double complex *beam_p, const double complex *beam_q);

#endif
