#include "stretch.h"

#include "spectrum.h"

#include <math.h>

#define STEP 1.4 /* gives the third eigenvalue 6 dB more */
#define MOST_FACTOR 16.0
#define MOST_CELLS 3.0  /* added; further out, the edges see a path */
#define SIGNIFICANT 4.0 /* standard deviations */
#define NOISE_DOUBT 0.15

void map_stretch_reset(map_stretch *s)
{
    *s = (map_stretch){.factor = 1};
}

double map_stretch_apply(map_stretch *s, const map_misfit *frame, double width, double cell)
{
    s->now = (map_misfit){s->before.sum + frame->sum, s->before.terms + frame->terms,
                          s->before.looks + frame->looks};
    if (frame->looks > 0 &&
        s->now.sum / s->now.terms > fade_gamma_quantile(s->now.looks, SIGNIFICANT) + NOISE_DOUBT) {
        s->factor = fmin(MOST_FACTOR, STEP * s->factor);
        s->before = s->now = (map_misfit){0};
    }
    if (width > 0) {
        s->factor = fmin(s->factor, 1 + MOST_CELLS * cell / width);
    }
    return width * s->factor;
}

void map_stretch_commit(map_stretch *s, double keep)
{
    s->before = (map_misfit){keep * s->now.sum, keep * s->now.terms, keep * s->now.looks};
    /* It relaxes more slowly than evidence gathers, so a misfit is caught while it is small. */
    s->factor = pow(s->factor, 1 - (1 - keep) / 8);
}
