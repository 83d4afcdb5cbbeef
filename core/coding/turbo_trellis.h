/* One constituent code of the turbo code, and its max-log decoder.
 *
 * A block is cut into WINDOWS equal windows that are decoded side by side, one to a SIMD lane, so
 * arrays are laid out [step][window]. */
#ifndef FADESCOPE_CODING_TURBO_TRELLIS_H
#define FADESCOPE_CODING_TURBO_TRELLIS_H

#include "internal.h"

enum { TRELLIS_STATES = 8, TAIL_STEPS = 3, WINDOWS = 8 /* divides every block size */ };

/* A state holds the last three register inputs, the newest highest. The feedback is
 * 1 + D^2 + D^3, and the parity 1 + D + D^3. */
static inline uint32_t trellis_feedback(uint32_t state)
{
    return (state >> 1 ^ state) & 1;
}

static inline uint32_t trellis_next(uint32_t state, uint32_t bit)
{
    return (bit ^ trellis_feedback(state)) << 2 | state >> 1;
}

static inline uint32_t trellis_parity(uint32_t state, uint32_t bit)
{
    return (bit ^ trellis_feedback(state) ^ state >> 2 ^ state) & 1;
}

typedef struct {
    int32_t of[TRELLIS_STATES][WINDOWS];
} path_metrics;

typedef struct {
    size_t n_steps; /* in a window */
    int32_t *systematic, *parity;
    int32_t *input;           /* systematic plus what the other decoder has learnt */
    int32_t *extrinsic;       /* the result */
    path_metrics first, last; /* at the windows' ends, carried from one iteration to the next */
} trellis;

/* Before each block. `tail` holds the TAIL_STEPS pairs of systematic and parity values. */
void trellis_start(trellis *t, const int32_t *tail);
/* From `input` and `parity` to `extrinsic`. `scratch` has n_steps + 1 entries. */
void trellis_decode(trellis *t, path_metrics *scratch);

#endif
