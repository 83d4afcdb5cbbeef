/* The true channel, for scoring. It shares no scratch with the making of samples. */
#ifndef SIM_TRUTH_H
#define SIM_TRUTH_H

#include "channel.h"
#include "radio.h"

#include <fadescope/frame.h>

typedef struct {
    sim_sampler sampler;
    const sim_radio *radio;
    double cfo_hz;
    size_t width;       /* subcarriers worked on at once */
    fade_cf *gains;     /* [link] */
    fade_cf *delays;    /* [path][width] */
    fade_cf *common;    /* [width]: the carrier offset and the clock's drift */
    fade_cf *response;  /* [width] */
    fade_cf *equipment; /* [tx][width]: the radios' response, or NULL if they are ideal */
} sim_truth;

/* Quickest for layouts of up to `n_subcarriers`. */
void sim_truth_init(sim_truth *truth, const sim_channel *channel, const sim_radio *radio,
                    double cfo_hz, size_t n_subcarriers, fade_arena *arena);
uint32_t sim_truth_paths(const sim_truth *truth, double time_s, fade_path *paths);
/* Fills out[n_tx][layout's rx][symbol][subcarrier], with 0 for antennas that do not exist. */
void sim_truth_channel(sim_truth *truth, uint32_t n_tx, const fade_layout *layout, double time_s,
                       fade_cf *out);

#endif
