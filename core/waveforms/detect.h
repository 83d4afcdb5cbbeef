/* Runs a chain of alternative waveforms on one input, and keeps the first that gives a frame. */
#ifndef CORE_WAVEFORMS_DETECT_H
#define CORE_WAVEFORMS_DETECT_H

#include "waveform.h"

extern const waveform detecting_waveform;

#endif
