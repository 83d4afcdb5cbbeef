/* Everything that depends on the windows' widths and on the pilots' places, and on nothing else:
 * the bases W sqrt(N), and P = X^T Q X. See docs/methods/map.md for the notation. */
#ifndef MAP_PLAN_H
#define MAP_PLAN_H

#include "synthesis.h"
#include "tiles.h"

/* Receive antennas that are rebuilt together; more would push the rows out of the cache. */
#define MAP_RX_BLOCK 4

typedef struct {
    const map_observation *seen;
    double delay_width_s, doppler_width_hz;
    double snr_db; /* eigenpairs that could not be measured at this SNR are left out */
} map_plan_key;

typedef struct {
    map_span span;
    eigenbasis basis;
    map_matrix analysis;     /* frequency only: [subcarrier][eigenvector] */
    map_synthesis synthesis; /* frequency only: to the core's subcarriers */
} map_part;

/* One transmit antenna in one tile. Its unknowns run by time eigenvector i, then by frequency
 * eigenvector j < keep[i], from offsets[i]. */
typedef struct {
    uint32_t tx;
    const map_part *time, *freq;
    size_t n_time;
    size_t *keep, *offsets; /* [n_time] */
    size_t n_unknowns;
    size_t stride; /* of a row of unknowns, padding included */
    /* X acts on `block` unknowns at once: on all, or on a lattice on one row of j, with X's time
     * factor already folded into the two tables below. */
    size_t block;
    map_matrix to_modes, from_modes;
    float *gains;      /* [stride]: Q, and 0 in the padding */
    float *at_symbols; /* [symbol of the tile][n_time] */
    float *at_middle; /* [n_time]: their mean over the symbols that stay coherent with the middle */
    float *at_sets;   /* [n_sets][n_time] */
    uint32_t first_set, n_sets;
    double n_values; /* observed, for each receive antenna */
    double gain_sum, gain_square_sum, gain_max;

    /* Of the current frame. */
    float *modes;   /* [rx][real, imaginary][stride]: X sqrt(N) W E'^H R */
    double *energy; /* [rx]: the weighted sum of |values|^2 */
} map_solver;

typedef struct {
    map_plan_key key;
    uint64_t serial; /* set by the cache, from 1: no two of its plans ever share one */
    bool lattice;
    size_t n_solvers;
    map_solver *solvers;
    size_t n_tiles, max_unknowns, max_time_rank, max_freq_rank;

    /* Work space for any of the solvers. */
    float *unknowns, *shrunk; /* [2 rx][stride] */
    float *planar;            /* [2 rx][subcarrier of a tile] */
    float *segmented;         /* [2 MAP_RX_BLOCK][subcarrier of a tile] */
    float *along_freq;        /* [2 rx][frequency eigenvector] */
    fade_cf *factors;         /* [subcarrier of a tile] */
    fade_cf *rows;            /* [MAP_RX_BLOCK][n_time][core subcarrier] */
} map_plan;

typedef struct {
    const map_config *config;
    const fade_layout *layout;
    const double *times_s;
} map_problem;

/* Returns NULL when a pool is full or the eigensolver fails. */
map_plan *map_plan_make(const map_problem *problem, const map_plan_key *key, memory_pool *pool,
                        memory_pool scratch);
/* An upper bound on what map_plan_make takes from `pool`. */
double map_plan_bytes(const map_problem *problem, const map_plan_key *key);
/* And from `scratch`, for any key. */
size_t map_plan_scratch_bytes(const map_problem *problem);

#endif
