#include "jumps.h"

#include <math.h>

enum { LASTING_FRAMES = 16, USUAL_FRAMES = 500 };

static void follow(double *mean, double value, uint64_t count, uint64_t memory)
{
    *mean += (value - *mean) / (double)(count < memory ? count : memory);
}

static bool is_surprise(const jump_watch *w, double change)
{
    return w->frames > 2 * (uint64_t)RECENT_FRAMES && change > fmax(0.1, 8 * w->usual_change);
}

/* Fading builds up over frames, and changes the power too. */
bool jumps_plausible(const jump_watch *w, double change, double energy)
{
    return is_surprise(w, change) && change > 20 * w->earlier_changes[1] &&
           fabs(log(energy / w->usual_energy)) < 0.3;
}

bool jumps_explained(const jump_watch *w, double change, double left)
{
    return left < fmin(change / 4, 0.01 + 4 * w->usual_change);
}

const char *jumps_lasting(const jump_watch *w)
{
    if (w->was_steady && cabs(w->turning) > 0.6 && fabs(carg(w->turning)) > 0.8) {
        return "the carrier jumped";
    }
    return w->noisy_frames >= 2 * LASTING_FRAMES ? "the noise has risen, as after a jump" : NULL;
}

bool jumps_learn_profile(jump_watch *w, double change, double energy)
{
    w->earlier_changes[1] = w->earlier_changes[0];
    w->earlier_changes[0] = change;
    w->surprises = is_surprise(w, change) ? w->surprises + 1 : 0;
    /* The frame in which a jump happens is half old and half new, and must not become the usual. */
    if (w->surprises == 1) {
        return false;
    }
    follow(&w->usual_change, fmin(change, 1), w->frames ? w->frames : 1, USUAL_FRAMES);
    follow(&w->usual_energy, energy, ++w->frames, RECENT_FRAMES);
    return true;
}

void jumps_learn_pilots(jump_watch *w, double complex product, double energy)
{
    const double size = cabs(product);
    w->turning += size > 0 ? (product / size - w->turning) / LASTING_FRAMES : 0;
    w->was_steady = w->was_steady || creal(w->turning) > 0.6;
    if (!(energy > 0)) {
        return;
    }
    /* A fade raises only the noise's share, and more gain only its power. A jump by a whole repeat
     * of the comb raises both, since symbols or subcarriers then leak into each other. */
    const double noise = energy - size, share = noise / energy;
    const bool noisy = w->comparisons >= LASTING_FRAMES && noise > 3 * w->usual_noise &&
                       share > fmax(0.03, 3 * w->usual_share);
    w->noisy_frames = noisy ? w->noisy_frames + 1 : 0;
    w->comparisons++;
    if (w->noisy_frames <= 1) {
        follow(&w->usual_noise, noisy ? 3 * w->usual_noise : noise, w->comparisons, USUAL_FRAMES);
        follow(&w->usual_share, noisy ? 3 * w->usual_share : share, w->comparisons, USUAL_FRAMES);
    }
}
