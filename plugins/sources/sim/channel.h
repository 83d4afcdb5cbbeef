/* The complex gain of every path between every pair of antennas, at any time. */
#ifndef SIM_CHANNEL_H
#define SIM_CHANNEL_H

#include "scene.h"

/* The receiver, which all emitters share. */
typedef struct {
    uint32_t n_channels;
    const fade_point *positions; /* in wavelengths */
    double rate_hz;
    double clock_error;   /* the signal's clock over the receiver's, less 1 */
    int64_t start_sample; /* of frame 0 */
} sim_receiver;

/* Does not change once made. A link is one path of one antenna pair: [tx][rx][path]. */
typedef struct {
    sim_paths paths;
    double cfo_hz; /* the emitter's own, which is not in the gains */
    const sim_receiver *receiver;
    uint32_t n_tx;
    size_t n_links;
    bool delays_move;
    double knots_per_s;
    fade_cf *steady;          /* [link]: what neither fades nor moves */
    uint32_t *phases, *steps; /* [link][ray], in 2^-32 cycles at knot 0 and per knot */
} sim_channel;

/* Completes a channel whose `paths` are filled in, scaling their powers by `gain_lin`. */
fade_status sim_channel_init(sim_channel *channel, const sim_receiver *receiver, uint32_t n_tx,
                             double gain_lin, uint64_t seed, fade_arena *arena);
/* How fast the response can change at frequencies up to `edge_hz`. */
double sim_channel_fastest_hz(const sim_channel *channel, double edge_hz);

enum { SIM_KNOT_SLOTS = 8 }; /* the six that interpolation reads, rounded up */

/* One reader of a channel. It keeps recent knots, which speeds up nearby times and changes no
 * value. */
typedef struct {
    const sim_channel *channel;
    int64_t held[SIM_KNOT_SLOTS];
    fade_cf *knots; /* [slot][link] */
} sim_sampler;

void sim_sampler_init(sim_sampler *sampler, const sim_channel *channel, fade_arena *arena);
/* Fills gains[link]. */
void sim_sampler_gains(sim_sampler *sampler, double time_s, fade_cf *gains);

#endif
