/* The method, on one tile of the grid. With s the received vector at an element and d the symbol
 * sent there, it finds
 *   weights w, smooth as a channel is, such that w^T s is a smooth multiple of d (weights.c);
 *   the interferer's direction x, which those weights cancel (direction.c);
 *   the disturbance across x and along it (levels.c);
 *   the channel a, and then the symbols, under the noise precision that these give (combine.c):
 *     P = (I - x x^H) / noise_eig + x x^H / interference_eig. */
#ifndef WHITEN_TILE_H
#define WHITEN_TILE_H

#include "basis.h"

#include <fadescope/dsp.h>

/* Each element has a matrix of antennas by antennas, so memory grows with its square. */
enum { TILE_MAX_RX = 16 };

/* What a frame is taken to hold. */
typedef struct {
    uint32_t delay_width, doppler_width; /* indices into the axes' widths */
    double delay_s, doppler_hz;          /* where each profile's zero lies */
    double noise_power_lin;
    double signal_share; /* of the received power, that is the wanted signal's at most */
} tile_model;

/* The whole grid, [symbol][subcarrier]. */
typedef struct {
    const fade_cf *received;  /* [rx] of them */
    const fade_cf *known;     /* pilots, and decisions */
    const float *reliability; /* 1 at pilots, up to 1 at decisions, and 0 elsewhere */
} tile_input;

/* Powers on the tile's scale. */
typedef struct {
    float noise_eig, interference_eig; /* the disturbance's power across x, and along it */
    float disturbance;                 /* interference and noise at one antenna */
    float noise;                       /* as measured */
    float predicted; /* the share of the power that leave-one-out prediction explains */
    float dof_share; /* the share of the known elements that fitting one antenna uses up */
} tile_levels;

typedef struct {
    const axis *time, *freq;
    basis_rule channel_rule, product_rule;
    bool threshold_follows_noise; /* upwards from that of the rules */
    size_t size;                  /* elements */
    uint32_t max_rx;
    size_t max_unknowns; /* antennas times the channel's rank */

    /* Set by tile_load. Fields are [symbol][subcarrier], of unit mean power over the antennas. */
    const axis_span *time_span, *freq_span;
    uint32_t n_rx; /* those that are alive */
    double power_lin;
    float noise, signal_share;
    basis channel_basis, product_basis;
    fade_cf *received; /* [rx] */
    fade_cf *known;
    float *reliability;
    size_t n_pilots;
    uint32_t *pilots;

    /* Results. */
    fade_cf *weights, *gains; /* [rx][rank]: the coefficients of w and a, kept for each tile */
    float weights_cost;       /* the least eigenvalue, which is theirs */
    fade_cf *direction;       /* [rx] */
    fade_cf *channel;         /* [rx] */
    tile_levels levels;
    float signal; /* the channel's power, from the directions in which it is known best */

    /* Scratch. */
    fade_cf *coefficients; /* [tile][2][unknown] */
    basis_scratch scratch;
    fade_cf *normal;  /* the normal equations, then their Cholesky factor */
    fade_cf *squared; /* [unknown][unknown] */
    fade_cf *rows;    /* [column][pilot] */
    fade_cf *fields;  /* [rx (rx + 1) / 2 + 1] */
    float *reals;     /* [2] fields */
    fade_cf *work;    /* [unknown] */
} tile;

/* A chirp over the antennas. No plane wave is orthogonal to it, so iterations can start there. */
static inline fade_cf tile_generic_entry(size_t rx)
{
    return (float)(1 + rx) * fade_turn(0.309 * (double)(rx * rx));
}

/* Allocates for the fields before `size`. Failure shows in the arena. */
void tile_init(tile *t, uint32_t n_rx, size_t max_pilots, fade_arena *arena);
/* The rank of the channel's basis at the widest windows. */
uint32_t tile_widest_rank(const tile *t, const basis_rule *rule);
/* Takes tile number `index`, with the windows moved to zero. False if it is silent. */
bool tile_load(tile *t, uint32_t index, const tile_input *input, const tile_model *model);

/* Finds the weights, from the pilots or from all known elements. Returns the noise power that it
 * assumed, or 0 if it failed. */
float tile_weights(tile *t, bool pilots_only);
/* Follows tile_weights. */
bool tile_direction(tile *t);
/* Finds the weights and the levels from the pilots alone. */
bool tile_fit_pilots(tile *t);
/* The levels of what the channel leaves of all known elements. */
void tile_residual_levels(tile *t);
/* Finds the gains. */
bool tile_fit_channel(tile *t);
/* Makes the channel from the gains. */
void tile_set_channel(tile *t);
/* Writes the kept part of two whole grids. */
void tile_combine(tile *t, fade_cf *symbols, float *variances);

#endif
