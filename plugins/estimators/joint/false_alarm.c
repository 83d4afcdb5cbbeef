/* At one position, a path with K free gains takes a Beta(K, N - K) share of N values of noise. The
 * false-alarm probability of the highest peak in a continuous box follows from the expected Euler
 * characteristic of the region above that level, which for rare peaks is their expected number. */
#include "false_alarm.h"

#include <fadescope/statistics.h>

#include <math.h>

double noise_degrees_of_freedom(const axes *a, uint32_t n_paths)
{
    return a->observed->n_values - n_paths * (free_gains(a->observed) + axes_active(a) / 2.0);
}

/* sizes[d]: the box's d-dimensional measure in correlation lengths. A periodic axis has no faces.
 */
static void measure_box(const axes *a, double sizes[N_AXES + 1])
{
    for (const axis *x = a->of; x < a->of + N_AXES; x++) {
        if (x->active) {
            const double length = (x->high - x->low) * x->rad_per_unit / sqrt(FADE_PI);
            for (int d = N_AXES; d >= 0; d--) {
                sizes[d] = (x->periodic ? 0 : sizes[d]) + (d > 0 ? length * sizes[d - 1] : 0);
            }
        }
    }
}

double false_alarm_probability(const axes *a, uint32_t n_paths, double share)
{
    const double k = free_gains(a->observed), rest = noise_degrees_of_freedom(a, n_paths) - k;
    if (share >= 1) {
        return 0;
    }
    const double level = rest * share / (1 - share); /* in units of the noise power */
    if (!(rest > 0 && level > k + sqrt(k))) {
        return 1; /* the expansion fails near the mean, which some peak is sure to pass */
    }
    /* The Beta tail is a binomial sum, whose last and largest term this is. */
    const double density =
        exp(fade_log_gamma(k + rest) - fade_log_gamma(k) - fade_log_gamma(rest + 1) +
            (k - 1) * log(share) + rest * log1p(-share));
    double tail = 0, term = 1;
    for (uint32_t i = (uint32_t)k; i > 0 && term > 1e-9; i--) {
        tail += term;
        term *= (i - 1) / (k + rest - (i - 1)) * (1 - share) / share;
    }
    double sizes[N_AXES + 1] = {1};
    measure_box(a, sizes);
    const double cubic = level * level - (2 * k - 0.5) * level + (k - 0.5) * (k - 1);
    const double peaks = sizes[0] * tail + sizes[1] * sqrt(level) + sizes[2] * (level - k + 0.5) +
                         sizes[3] * fmax(cubic, 0) / sqrt(level);
    return -expm1(-density * fmax(peaks, tail));
}
