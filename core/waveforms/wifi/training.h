/* A packet's training fields as a frame: L-LTF's two periods for one antenna, or the HT-LTFs for
 * several that they tell apart. */
#ifndef CORE_WAVEFORMS_WIFI_TRAINING_H
#define CORE_WAVEFORMS_WIFI_TRAINING_H

#include "shifts.h"
#include "stations.h"

#include <fadescope/frame.h>

/* The caller checks the arena. */
fade_layout wifi_training_layout(uint32_t n_tx, uint32_t n_rx, fade_arena *arena);
/* Fills the grid of the layout for shifts->n_antennas, or for one if that is 0, at the input's
 * scale and without the shifts. */
void wifi_training_fill(const wifi_packet *packet, const wifi_shifts *shifts,
                        const wifi_alignment *alignment, fade_cf *grid);

#endif
