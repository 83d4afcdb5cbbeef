#include "correlation.h"

#include <fadescope/dsp.h>

#include <math.h>

enum { MAX_STEPS = 2000, LEAST_STEPS = 16 };

/* The correlation cannot fall to 0.9 before 1 / (14 rms), so this samples that fall four times. */
#define STEPS_PER_INVERSE_SPREAD 60

void correlation_terms_init(correlation_terms *t, size_t capacity, fade_arena *arena)
{
    *t = (correlation_terms){.powers = fade_arena_alloc(arena, capacity, sizeof(double)),
                             .delays_s = fade_arena_alloc(arena, capacity, sizeof(double)),
                             .phasors = fade_arena_alloc(arena, capacity, sizeof(fade_cf)),
                             .steps = fade_arena_alloc(arena, capacity, sizeof(fade_cf))};
}

static double hann_correlation(double shift)
{
    const double angle = 2 * FADE_PI * shift;
    return ((1 - shift) * (2 + cos(angle)) + 3 * sin(angle) / (2 * FADE_PI)) / 3;
}

void correlation_bandwidths(const correlation_terms *t, channel_figures *out)
{
    const double step_hz =
        fmin(t->limit_hz / LEAST_STEPS, 1 / (STEPS_PER_INVERSE_SPREAD * out->delay.rms_s));
    for (size_t i = 0; i < t->count; i++) {
        t->phasors[i] = (float)t->powers[i];
        t->steps[i] = fade_turn(step_hz * t->delays_s[i]);
    }
    out->measured_bw_90_hz = out->measured_bw_50_hz = NAN;
    double before = 1;
    for (uint32_t n = 1; n * step_hz <= t->limit_hz && n < MAX_STEPS && before > 0.5; n++) {
        const double lag_hz = n * step_hz;
        const fade_cf sum = fade_dot(t->phasors, t->steps, t->count);
        for (size_t i = 0; i < t->count; i++) {
            t->phasors[i] *= conjf(t->steps[i]);
        }
        const double now = cabsf(sum) * exp(-2 * pow(FADE_PI * lag_hz, 2) * t->blur_s2) /
                           (t->taper_hz > 0 ? hann_correlation(lag_hz / t->taper_hz) : 1);
        if (now <= 0.9 && isnan(out->measured_bw_90_hz)) {
            out->measured_bw_90_hz = (n - (0.9 - now) / (before - now)) * step_hz;
        }
        if (now <= 0.5) {
            out->measured_bw_50_hz = (n - (0.5 - now) / (before - now)) * step_hz;
        }
        before = now;
    }
}
