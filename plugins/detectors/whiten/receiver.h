/* Runs the method over all tiles of a frame, and again with decisions as further pilots. */
#ifndef WHITEN_RECEIVER_H
#define WHITEN_RECEIVER_H

#include "hyperparameters.h"
#include "soft_output.h"

/* Means over the tiles, on the input's scale. */
typedef struct {
    double signal_lin, disturbance_lin, noise_lin;
    double signal_share, noise_eig_share; /* of the received power */
    double dof_share; /* the SINR that the fit would find at one antenna in noise alone */
    double sinr_db;   /* after combining */
    double error_lin; /* the mean squared error of an MMSE symbol estimate */
    bool from_decisions;
    uint32_t n_tiles; /* that gave a result */
    uint32_t fewest_rx, rank;
} receiver_report;

typedef struct {
    const fade_layout *layout;
    uint32_t rounds;
    axis time, freq;
    search search;
    tile tile;
    soft_output *output;
    double power_lin; /* of the last frame */

    fade_cf *known, *symbols; /* [symbol][subcarrier] */
    float *reliability, *variances;
    fade_cf *decisions; /* [data] */
    float *decision_variances;
    float *first_variances; /* [data]: the variances of the first pass */
} receiver;

/* Allocates the arrays of a receiver whose other fields are ready. Failure shows in the arena. */
void receiver_init(receiver *r, fade_arena *arena);
/* Leaves despread symbols and their variances in r->output. */
receiver_report receiver_run(receiver *r, const fade_frame *frame);

#endif
