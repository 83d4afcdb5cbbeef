#include "widening.h"

#include "spectrum.h"

#include <math.h>

#define STEP 1.4 /* gives the third eigenvalue 6 dB more */
/* Eight steps: enough for a path 24 dB down, which the RMS width hardly shows. */
#define MOST_FACTOR 16.0
#define MOST_RES_BINS 3.0 /* added; further out, the edges see a path */
#define SIGNIFICANT 4.0   /* standard deviations */
/* The residual may exceed the noise by this share: the noise power's own error, and leakage from
 * the taper. It is wider than NOISE_POWER_ERROR, which is one standard error, as it is a limit. */
#define MISFIT_TOLERANCE 0.15

void map_widening_reset(map_widening *s)
{
    *s = (map_widening){.factor = 1};
}

double map_widening_apply(map_widening *s, const map_misfit *frame, double width, double resolution)
{
    s->now = (map_misfit){s->before.sum + frame->sum, s->before.terms + frame->terms,
                          s->before.n_averaged + frame->n_averaged};
    if (frame->n_averaged > 0 &&
        s->now.sum / s->now.terms >
            fade_gamma_quantile(s->now.n_averaged, SIGNIFICANT) + MISFIT_TOLERANCE) {
        s->factor = fmin(MOST_FACTOR, STEP * s->factor);
        s->before = s->now = (map_misfit){0};
    }
    if (width > 0) {
        s->factor = fmin(s->factor, 1 + MOST_RES_BINS * resolution / width);
    }
    return width * s->factor;
}

void map_widening_commit(map_widening *s, double keep)
{
    s->before = (map_misfit){keep * s->now.sum, keep * s->now.terms, keep * s->now.n_averaged};
    /* It relaxes more slowly than evidence gathers, so a misfit is caught while it is small. */
    s->factor = pow(s->factor, 1 - (1 - keep) / 8);
}
