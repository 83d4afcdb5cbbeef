/* Gives each snapshot the timing and phase of those before it, with one shift for all antennas.
 * The first has its strongest path put at delay 0. */
#ifndef CORE_WAVEFORMS_CSI_ALIGN_H
#define CORE_WAVEFORMS_CSI_ALIGN_H

#include "band.h"

typedef struct aligner aligner;

/* `b` must outlive it. `flags` are the snapshots'. NULL when out of memory. */
aligner *aligner_create(const band *b, uint32_t flags);
void aligner_destroy(aligner *a); /* accepts NULL */
void aligner_restart(aligner *a);
void align(aligner *a, fade_cf *snapshot);
/* Whether antennas have been seen to jump against each other. Jumps by quarter turns are taken
 * out, but nothing shows which of their states is the true one. */
bool antennas_jump(const aligner *a);

#endif
