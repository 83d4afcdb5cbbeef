/* What the files of the csi waveform share. */
#ifndef CORE_WAVEFORMS_CSI_CSI_H
#define CORE_WAVEFORMS_CSI_CSI_H

#include "frontend/describe.h"
#include "waveforms/waveform.h"

typedef struct {
    double carrier_hz, snapshot_interval_s;
    fade_list subcarrier_offsets_hz, snapshot_times_s;
    int64_t snapshots_per_frame;
    bool coherent;
} csi_keys;

extern const waveform_reader npy_reader;

#endif
