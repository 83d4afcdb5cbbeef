/* At a lag L, the loss of correlation 1 - |rho| is 2 (pi rms L)^2 while it is small, whatever the
 * spectrum's shape, and the phase of rho is 2 pi mean L. Short lags are unambiguous and long ones
 * sensitive, so longer lags are taken until the loss is well above its standard error. */
#include "autocorrelation.h"

#include <fadescope/dsp.h>

#include <math.h>

/* Z-scores of the loss. The width's relative error is half of one over them: 12%, 6% and 4%. */
#define SIGNIFICANT 4.0
#define RELIABLE 8.0
#define AMPLE 12.0
/* A bin takes lags from 0.66 to 1.32 times its own, so that 1.5 and 3 times the shortest lag, which
 * staggered pilots give, lie clear of a border. */
#define BIN_OFFSET_OCTAVES 0.6
/* The series' second term: 0.3 for a flat spectrum, and 0.25 for Jakes's, which the third term
 * brings closer still. */
#define SECOND_ORDER 0.3

void autocorrelation_add(autocorrelation *r, double lag, double mean, const lag_products *pairs)
{
    if (!(lag > 0 && pairs->energy > 0)) {
        return;
    }
    const double octave = fmax(0, floor(log2(lag / r->shortest_lag) + BIN_OFFSET_OCTAVES));
    if (octave >= AUTOCORRELATION_LAGS) {
        return;
    }
    lag_bin *bin = &r->bins[(size_t)octave];
    bin->lag = bin->lag > 0 ? bin->lag : lag;
    bin->sum.product += pairs->product * fade_turn(mean * (bin->lag - lag));
    bin->sum.energy += pairs->energy;
    bin->sum.noise += pairs->noise;
    bin->sum.count += pairs->count;
    bin->square_lag += pairs->energy * lag * lag;
}

void autocorrelation_forget(autocorrelation *r, double keep)
{
    for (lag_bin *bin = r->bins; bin < r->bins + AUTOCORRELATION_LAGS; bin++) {
        bin->sum.product *= keep;
        bin->sum.energy *= keep;
        bin->sum.noise *= keep;
        bin->sum.count *= keep;
        bin->square_lag *= keep;
        if (bin->sum.count < 0.1) { /* a lag that no longer occurs */
            *bin = (lag_bin){0};
        }
    }
}

static double angular_variance(double loss, double square_lag)
{
    return loss * (1 + SECOND_ORDER * loss) / (2 * square_lag);
}

double spectral_variance(double loss, double square_lag)
{
    return angular_variance(loss, square_lag) / (FADE_PI * FADE_PI);
}

static double rms_of(const lag_bin *bin, double loss)
{
    return sqrt(angular_variance(loss, bin->square_lag / bin->sum.energy)) / FADE_PI;
}

spectral_moments autocorrelation_moments(const autocorrelation *r, double guess)
{
    spectral_moments moments = {.mean = guess, .rms = NAN, .limit = NAN};
    double best_score = 0;
    for (const lag_bin *bin = r->bins; bin < r->bins + AUTOCORRELATION_LAGS; bin++) {
        const lag_products *sum = &bin->sum;
        const double signal = sum->energy - sum->noise;
        if (sum->count == 0 || signal < SIGNIFICANT * sum->noise / sqrt(sum->count)) {
            continue;
        }
        moments.limit = isnan(moments.limit) ? 1 / bin->lag : moments.limit;
        const double loss = 1 - cabs(sum->product) / signal;
        if (loss > AUTOCORRELATION_MAX_LOSS) {
            break;
        }
        const double complex rest = sum->product * fade_turn(-moments.mean * bin->lag);
        moments.mean += carg(rest) / (2 * FADE_PI * bin->lag);
        const double standard_error = sum->noise / signal / sqrt(sum->count);
        const double score = loss / (standard_error + NOISE_POWER_ERROR * sum->noise / signal);
        if (best_score < SIGNIFICANT || score > best_score) {
            moments.rms = score >= RELIABLE ? rms_of(bin, loss) : NAN;
            moments.rms_bound =
                rms_of(bin, fmin(AUTOCORRELATION_MAX_LOSS, fmax(loss, 0) + standard_error));
            moments.found = true;
            best_score = score;
        }
        if (score >= AMPLE) {
            break;
        }
    }
    return moments;
}
