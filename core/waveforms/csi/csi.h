/* Measured channel state from a .npy [time, rx, subcarrier], as frames whose pilots are all 1. */
#ifndef CORE_WAVEFORMS_CSI_CSI_H
#define CORE_WAVEFORMS_CSI_CSI_H

#include "frontend/follower.h"

typedef struct csi csi;

/* `config` must outlive it. */
csi *csi_open(const settings *config, const char *path, fade_error *err);
const frame_shape *csi_shape(const csi *c);
uint32_t csi_channels(const csi *c);
/* FADE_OK, FADE_END, an error, or FADE_AGAIN for a frame with values that are not finite.
 * `times_s` gets each snapshot's time after the frame's. */
fade_status csi_read(csi *c, fade_cf *grid, double *times_s, frame_facts *facts, fade_error *err);
void csi_close(csi *c); /* accepts NULL */

#endif
