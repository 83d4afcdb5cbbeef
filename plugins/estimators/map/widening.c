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

void map_widening_reset(map_widening *widening)
{
    *widening = (map_widening){.factor = 1};
}

double map_widening_apply(map_widening *widening, const map_misfit *frame, double width,
                          double resolution)
{
    widening->now =
        (map_misfit){widening->before.sum + frame->sum, widening->before.terms + frame->terms,
                     widening->before.n_averaged + frame->n_averaged};
    if (frame->n_averaged > 0 &&
        widening->now.sum / widening->now.terms >
            fade_gamma_quantile(widening->now.n_averaged, SIGNIFICANT) + MISFIT_TOLERANCE) {
        widening->factor = fmin(MOST_FACTOR, STEP * widening->factor);
        widening->before = widening->now = (map_misfit){0};
    }
    if (width > 0) {
        widening->factor = fmin(widening->factor, 1 + MOST_RES_BINS * resolution / width);
    }
    return width * widening->factor;
}

void map_widening_commit(map_widening *widening, double keep)
{
    widening->before = (map_misfit){keep * widening->now.sum, keep * widening->now.terms,
                                    keep * widening->now.n_averaged};
    /* It relaxes more slowly than evidence gathers, so a misfit is caught while it is small. */
    widening->factor = pow(widening->factor, 1 - (1 - keep) / 8);
}
