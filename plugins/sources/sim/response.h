/* The channel's frequency response on the signal's bins. It changes slowly beside the symbols, so
 * it is summed over the paths only at evenly spaced knots in time, and interpolated between them.
 */
#ifndef SIM_RESPONSE_H
#define SIM_RESPONSE_H

#include "channel.h"
#include "format.h"
#include "kernels.h"

typedef struct {
    const sim_format *format;
    sim_sampler sampler;
    double knots_per_s;
    size_t width;                  /* of a row of bins, padded */
    int64_t held[SIM_BLEND_ROWS];  /* the knot in each slot */
    float weights[SIM_BLEND_ROWS]; /* of each slot, at the present time */
    fade_cf *gains;                /* [link] */
    fade_cf *delays;               /* [path][width] */
    fade_cf *knots;                /* [tx][rx][slot][width] */
} sim_response;

fade_status sim_response_init(sim_response *response, const sim_format *format,
                              const sim_channel *channel, fade_arena *arena);
void sim_response_move(sim_response *response, double time_s);
/* What one antenna receives of sent[tx][width]. */
void sim_response_apply(const sim_response *response, uint32_t rx, const fade_cf *sent,
                        fade_cf *received);

#endif
