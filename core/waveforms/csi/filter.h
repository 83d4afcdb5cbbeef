/* Estimates the radios' low-pass filters from the snapshots themselves, and takes them out. */
#ifndef CORE_WAVEFORMS_CSI_FILTER_H
#define CORE_WAVEFORMS_CSI_FILTER_H

#include "band.h"

typedef struct filter_estimate filter_estimate;

/* `b` must outlive it. NULL for a band too narrow to tell, and when the arena fails. */
filter_estimate *filter_create(fade_arena *arena, const band *b);
void filter_restart(filter_estimate *f);
/* The snapshot's strongest path must be near delay 0. */
void remove_filter(filter_estimate *f, fade_cf *snapshot);

#endif
