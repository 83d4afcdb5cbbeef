/* LTE's own figures: whether an estimate decodes the MIB, and RSRQ. */
#ifndef CORE_WAVEFORMS_LTE_SCORES_H
#define CORE_WAVEFORMS_LTE_SCORES_H

#include "frontend/frames.h"

#include <fadescope/lte.h>

void lte_attach_scorer(frame_shape *shape, const fade_lte_cell *cell);

#endif
