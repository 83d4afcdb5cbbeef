/* The power delay profile of a frame's pilots, with no model of the channel: a tapered
 * periodogram with reassigned moments. See docs/methods/profile.md. */
#ifndef FADESCOPE_PROFILE_H
#define FADESCOPE_PROFILE_H

#include <fadescope/estimate.h>
#include <fadescope/pilots.h>

typedef struct fade_profiler fade_profiler;

/* The most bins that a profile of this layout has. */
FADE_EXPORT uint32_t fade_profile_capacity(const fade_layout *layout);
/* `pilots` must outlive it. Fails with FADE_ERR_UNSUPPORTED where the pilots are too few, or too
 * uneven, to fill a lattice. */
FADE_EXPORT fade_profiler *fade_profiler_create(const fade_layout *layout,
                                                const fade_pilots *pilots, fade_error *err);
FADE_EXPORT void fade_profiler_destroy(fade_profiler *profiler); /* accepts NULL */
FADE_EXPORT void fade_profiler_reset(fade_profiler *profiler);
/* The share of the band over which the taper falls: 1 for Hann, as at first, down to 0.2. A flatter
 * taper uses more of the band, and lets in more of the radios' filters. */
FADE_EXPORT void fade_profiler_set_taper(fade_profiler *profiler, double share);
/* `spoilt` is [subcarrier], and is lent until the next call; NULL for none. Those pilots, as under
 * a spur, are replaced by their neighbours' mean. */
FADE_EXPORT void fade_profiler_exclude(fade_profiler *profiler, const bool *spoilt);
/* The profile of the pilots' last run, lent until the next. Its signal_power_lin is NaN. Before the
 * first run only its axis holds. Never allocates. */
FADE_EXPORT const fade_profile *fade_profiler_run(fade_profiler *profiler);
FADE_EXPORT const fade_profile *fade_profiler_last(const fade_profiler *profiler);
/* The power that noise of unit power in each element gave a bin in the last run, on average. */
FADE_EXPORT double fade_profiler_noise_gain(const fade_profiler *profiler);

/* Tells the channel from the noise floor, in a mean of profiles. */
typedef struct {
    uint32_t n_bins;
    double bins_per_resolution;
    /* Of the last run. */
    double floor;       /* the mean power of a bin of noise */
    double scatter;     /* its standard deviation between bins, over `floor` */
    double floor_error; /* the standard error of `floor`, over `floor` */
    double *level;      /* [bin]: the power above the floor where that is significant, or 0 */
    bool *occupied;     /* [bin]: significant, or in the taper's main lobe about such a bin */
    double *scratch;
} fade_gate;

/* Returns false when the arena fails. */
FADE_EXPORT bool fade_gate_init(fade_gate *gate, const fade_profile *axis, fade_arena *arena);
/* `power` is [bin], a mean over `n_averaged` profiles with independent noise. Never allocates. */
FADE_EXPORT void fade_gate_run(fade_gate *gate, const double *power, double n_averaged);

#endif
