/* Finds steps in phase between sub-bands, such as the rotations of 802.11n and ac that a card has
 * left in, and turns them back. */
#ifndef CORE_WAVEFORMS_CSI_STEPS_H
#define CORE_WAVEFORMS_CSI_STEPS_H

#include "band.h"

typedef struct step_finder step_finder;

typedef struct {
    double freq_hz, turns; /* of the first subcarrier after it */
} phase_step;

/* `b` must outlive it. NULL for a band too narrow to tell, and when the arena fails. */
step_finder *step_finder_create(fade_arena *arena, const band *b);
/* Returns a step that this snapshot has newly shown, or NULL. */
const phase_step *remove_steps(step_finder *f, fade_cf *snapshot);

#endif
