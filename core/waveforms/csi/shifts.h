/* Tells when one stream was sent from several antennas. Their cyclic shifts then look like strong
 * echoes, and cannot be told from the room's. */
#ifndef CORE_WAVEFORMS_CSI_SHIFTS_H
#define CORE_WAVEFORMS_CSI_SHIFTS_H

#include "band.h"

typedef struct shift_finder shift_finder;

/* `b` must outlive it. NULL when the arena fails. */
shift_finder *shift_finder_create(fade_arena *arena, const band *b);
void look_for_shifts(shift_finder *f, const fade_cf *snapshot);
bool has_cyclic_shifts(const shift_finder *f);

#endif
