/* Follows timing, sample clock and carrier from the pilots, with one correction for all antennas.
 *
 * Timing aligns each frame's power delay profile with their long-term mean. Unlike a phase slope
 * between frames, that cannot wander away on a fading channel. */
#ifndef CORE_FRONTEND_TRACKER_H
#define CORE_FRONTEND_TRACKER_H

#include "demod.h"

typedef struct tracker tracker;

/* Pilots before `first_symbol` do not vouch for a frame. Both arguments must outlive it. */
tracker *tracker_create(const fade_signal *signal, const fade_layout *layout, uint32_t first_symbol,
                        fade_error *err);
void tracker_destroy(tracker *t); /* accepts NULL */
void tracker_reset(tracker *t);

/* Call it or tracker_skip once for each frame. Returns how clearly the frame holds the signal, in
 * standard deviations of what noise would give. */
double tracker_measure(tracker *t, const fade_frame *frame);
/* Whether the frame just measured matches far worse than is usual, and no fade explains it: another
 * transmitter's pilots, by chance. `after_miss` leaves the power out of it. */
bool tracker_hears_another(const tracker *t, bool after_miss);
/* Why the signal must be searched for again from the frame just measured, or NULL. */
const char *tracker_jump(tracker *t);
void tracker_skip(tracker *t);
/* After going back over frames that it has already learnt from. */
void tracker_forget_skips(tracker *t);
/* Corrects the timing by the frame just measured. */
void tracker_update(tracker *t, timing *where);
uint64_t tracker_updates(const tracker *t);
/* Puts the first path at delay 0 and chooses the back-off. Unless `always`, it does so only when
 * the paths are leaving the window. Returns whether it moved the timing. */
bool tracker_centre(tracker *t, timing *where, bool always);
/* After that: moves the timing back to an earlier path that the profile does not resolve. */
void tracker_find_first_path(tracker *t, timing *where);

#endif
