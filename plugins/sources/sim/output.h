/* The converter: from floats, a row for each channel, to interleaved samples. */
#ifndef SIM_OUTPUT_H
#define SIM_OUTPUT_H

#include <fadescope/stream.h>

/* From rows[channel][SIM_CHUNK] to out[n][channel], rounding and clipping. n is at most a chunk. */
void sim_store(fade_sample_type type, const fade_cf *rows, uint32_t n_channels, size_t n,
               void *out);

#endif
