/* What the files of the csi waveform share. */
#ifndef CORE_WAVEFORMS_CSI_CSI_H
#define CORE_WAVEFORMS_CSI_CSI_H

#include "waveforms/waveform.h"

typedef enum { FILTER_ESTIMATE, FILTER_KEEP } filter_mode;
typedef enum { FILES_POSITIONS, FILES_ELEMENTS } files_mode;

typedef struct {
    double carrier_hz, snapshot_interval_s, tap_interval_s, bandwidth_hz;
    fade_list subcarrier_offsets_hz, snapshot_times_s, dimensions, parameter;
    const char *variable, *axis, *axis_unit, *sender;
    int64_t snapshots_per_frame;
    int32_t filter, files;
    bool coherent;
} csi_keys;

extern const waveform_reader csi_reader;

#endif
