/* A short run of received samples. It is made once for each of a few nodes in time, with the
 * channel frozen there, and the results are blended by polynomial interpolation. */
#ifndef SIM_SEGMENT_H
#define SIM_SEGMENT_H

#include "channel.h"

enum { SIM_MAX_NODES = 24 }; /* enough for four cycles of Doppler in a segment */

typedef struct {
    int64_t first; /* sample */
    size_t count, capacity;
    bool silent;      /* then `count` may be above the capacity, and no sample is set */
    fade_cf *samples; /* [rx][capacity] */

    uint32_t n_nodes;
    double nodes[SIM_MAX_NODES]; /* in samples after `first` */
    float *weights;              /* [node][capacity][I, Q] */
    fade_cf *gains;              /* [node][link] */
    fade_cf *carrier;            /* [capacity] */
    sim_sampler sampler;
} sim_segment;

/* For runs of up to `longest` samples of a signal that reaches `edge_hz`. */
fade_status sim_segment_init(sim_segment *segment, const sim_channel *channel, size_t longest,
                             double edge_hz, fade_arena *arena, fade_error *err);
/* Finds the gains. */
void sim_segment_begin(sim_segment *segment, int64_t first, size_t count);
double sim_segment_time_s(const sim_segment *segment, uint32_t node);
/* [path] */
const fade_cf *sim_segment_gains(const sim_segment *segment, uint32_t node, uint32_t tx,
                                 uint32_t rx);
/* After the last node: applies the emitter's own carrier offset. */
void sim_segment_finish(sim_segment *segment);
/* Blends in what `rx` would receive if the channel stayed as it is at `node`; node 0 first. */
void sim_segment_add(sim_segment *segment, uint32_t node, uint32_t rx, const fade_cf *frozen);

#endif
