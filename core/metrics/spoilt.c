#include "spoilt.h"

#include <math.h>

/* A noise power measured from a dozen pilots never strays this far from its lower quartile. */
#define NOISE_RATIO 6.0
/* A smaller rise, or one that the signal does not pay for, is interference that comes and goes.
 * That belongs in the SNR. */
#define SIGNAL_SHARE 0.03

frame_levels spoilt_note(spoilt_watch *w, frame_levels now)
{
    if (!isfinite(now.noise) || !isfinite(now.signal)) {
        return (frame_levels){NAN, NAN};
    }
    w->noise[w->count % SPOILT_HISTORY] = now.noise;
    w->signal[w->count++ % SPOILT_HISTORY] = now.signal;
    /* The lower quartile, since six subframes in ten may be multicast. */
    const size_t n = w->count < SPOILT_HISTORY ? w->count : SPOILT_HISTORY;
    frame_levels sound = {INFINITY, 0};
    for (size_t i = 0; i < n; i++) {
        size_t below = 0;
        for (size_t j = 0; w->noise[i] < sound.noise && j < n; j++) {
            below += w->noise[j] <= w->noise[i];
        }
        sound.noise = below > n / 4 ? w->noise[i] : sound.noise;
    }
    /* Fading moves the signal, so it is that of the last frame with little noise. */
    for (size_t i = w->count - n; i < w->count; i++) {
        if (w->noise[i % SPOILT_HISTORY] <= NOISE_RATIO * sound.noise) {
            sound.signal = w->signal[i % SPOILT_HISTORY];
        }
    }
    return sound;
}

bool is_spoilt(frame_levels frame, frame_levels sound)
{
    const double rise = frame.noise - sound.noise;
    return frame.noise > NOISE_RATIO * sound.noise && rise > SIGNAL_SHARE * sound.signal &&
           sound.signal - frame.signal > fmin(rise, sound.signal) / 2;
}
