/* At a lag L, the loss of correlation 1 - |rho| is 2 (pi rms L)^2 while it is small, whatever the
 * spectrum's shape, and the phase of rho is 2 pi mean L. Short lags are unambiguous and long ones
 * sensitive, so the ladder is climbed until the loss is well above its own error. */
#include "moments.h"

#include <fadescope/dsp.h>

#include <math.h>

#define MAX_LOSS 0.65    /* past this, the loss depends on the shape more than on the width */
#define NOISE_DOUBT 0.04 /* how well the noise power is known */
/* In standard deviations of the loss; the width's relative error is half of one over them. */
#define SIGNIFICANT 4.0
#define RELIABLE 8.0
#define AMPLE 12.0

void map_ladder_add(map_ladder *ladder, double lag, double mean, const map_pairs *pairs)
{
    if (!(lag > 0 && pairs->energy > 0)) {
        return;
    }
    const double octave = fmax(0, floor(log2(lag / ladder->shortest_lag) + 0.6));
    if (octave >= MAP_RUNGS) {
        return;
    }
    map_rung *rung = &ladder->rungs[(size_t)octave];
    rung->lag = rung->lag > 0 ? rung->lag : lag;
    rung->sum.product += pairs->product * fade_turn(mean * (rung->lag - lag));
    rung->sum.energy += pairs->energy;
    rung->sum.noise += pairs->noise;
    rung->sum.count += pairs->count;
    rung->square_lag += pairs->energy * lag * lag;
}

void map_ladder_fade(map_ladder *ladder, double keep)
{
    for (map_rung *rung = ladder->rungs; rung < ladder->rungs + MAP_RUNGS; rung++) {
        rung->sum.product *= keep;
        rung->sum.energy *= keep;
        rung->sum.noise *= keep;
        rung->sum.count *= keep;
        rung->square_lag *= keep;
        if (rung->sum.count < 0.1) { /* a lag that no longer occurs */
            *rung = (map_rung){0};
        }
    }
}

/* With the next term of the series, between those of a flat and a Jakes spectrum. */
static double rms_of(const map_rung *rung, double loss)
{
    const double square_lag = rung->square_lag / rung->sum.energy;
    return sqrt(loss * (1 + 0.3 * loss) / (2 * square_lag)) / FADE_PI;
}

map_moments map_ladder_moments(const map_ladder *ladder, double guess)
{
    map_moments moments = {.mean = guess, .rms = NAN, .limit = NAN};
    double best_score = 0;
    for (const map_rung *rung = ladder->rungs; rung < ladder->rungs + MAP_RUNGS; rung++) {
        const map_pairs *sum = &rung->sum;
        const double signal = sum->energy - sum->noise;
        if (sum->count == 0 || signal < SIGNIFICANT * sum->noise / sqrt(sum->count)) {
            continue;
        }
        moments.limit = isnan(moments.limit) ? 1 / rung->lag : moments.limit;
        const double loss = 1 - cabs(sum->product) / signal;
        if (loss > MAX_LOSS) {
            break;
        }
        const double complex rest = sum->product * fade_turn(-moments.mean * rung->lag);
        moments.mean += carg(rest) / (2 * FADE_PI * rung->lag);
        const double chance = sum->noise / signal / sqrt(sum->count);
        const double score = loss / (chance + NOISE_DOUBT * sum->noise / signal);
        if (best_score < SIGNIFICANT || score > best_score) {
            moments.rms = score >= RELIABLE ? rms_of(rung, loss) : NAN;
            moments.rms_bound = rms_of(rung, fmin(MAX_LOSS, fmax(loss, 0) + chance));
            moments.found = true;
            best_score = score;
        }
        if (score >= AMPLE) {
            break;
        }
    }
    return moments;
}
