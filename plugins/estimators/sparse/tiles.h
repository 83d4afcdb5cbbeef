/* A Wiener filter along frequency, in overlapping tiles. A diffuse profile is smooth, so distant
 * pilots add little, and the cost grows only with the width of the band. Tiles whose pilots lie
 * alike share one design. */
#ifndef SPARSE_TILES_H
#define SPARSE_TILES_H

#include "prior.h"

#include <fadescope/frame.h>

enum { MAX_DESIGNS = 32 };

/* One antenna's pilots, from all of its symbols. */
typedef struct {
    size_t count;
    uint32_t *subcarriers; /* ascending */
    float *amplitudes;     /* that its values were multiplied by, to whiten their noise */
} pilot_comb;

typedef struct tile_design tile_design;

typedef struct {
    const pilot_comb *comb;
    size_t first_point, n_points, first_output, n_outputs;
    tile_design *design;
} tile;

struct tile_design {
    tile shape;
    size_t rank;
    float powers[TILE_POINTS]; /* the eigenvalues of the pilots' covariance */
    fade_cf *analysis;         /* [rank][point]: its eigenvectors */
    fade_cf *synthesis;        /* [rank][output]: the same, on every subcarrier */
};

typedef struct {
    const fade_layout *layout;
    size_t n_tiles[FADE_MAX_TX];
    tile *tiles[FADE_MAX_TX];
    size_t n_designs;
    tile_design designs[MAX_DESIGNS];
    fade_cf *at_points, *at_output, *covariance, *by_delay, *columns, *gains;
} tiles;

/* `combs` is [tx], and must outlive it. False when the pilots are too irregular. */
bool tiles_open(tiles *t, const fade_layout *layout, const pilot_comb *combs, size_t max_columns,
                fade_arena *arena);
/* `snr` is the highest that it will be run with. */
void tiles_design(tiles *t, const delay_prior *prior, double snr);
/* From [column][point] to [column][subcarrier]. A column's SNR is snrs[column % n_snrs]. */
void tiles_run(tiles *t, size_t tx, const fade_cf *in, size_t n_columns, const double *snrs,
               size_t n_snrs, fade_cf *out);

#endif
