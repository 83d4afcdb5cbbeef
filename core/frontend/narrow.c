#include "narrow.h"

#include <fadescope/dsp.h>
#include <math.h>

enum { PHASES = 32, OUTPUTS = 256, LOBES = 4 };

bool narrow_copy(samples *s, int64_t first, double ratio, const uint32_t *antennas,
                 uint32_t n_antennas, fade_cf *out, size_t count)
{
    const size_t half = (size_t)ceil(LOBES * ratio), n_taps = 2 * half;
    const size_t stride = (size_t)(OUTPUTS * ratio) + n_taps + 2;
    fade_arena arena = {0};
    fade_cf *taps = fade_arena_alloc(&arena, (PHASES + 1) * n_taps, sizeof *taps);
    fade_cf *wide = fade_arena_alloc(&arena, stride * s->n_rx, sizeof *wide);
    const bool ready = taps && wide;
    for (size_t phase = 0; ready && phase <= PHASES; phase++) {
        for (size_t i = 0; i < n_taps; i++) {
            const double t = ((double)i - (double)(half - 1) - (double)phase / PHASES) / ratio;
            const double taper = fabs(t) < LOBES ? pow(cos(FADE_PI * t / (2 * LOBES)), 2) : 0;
            taps[phase * n_taps + i] = (float)(fade_sinc(t) * taper / ratio);
        }
    }
    for (size_t done = 0; ready && done < count; done += OUTPUTS) {
        const double origin = floor((double)done * ratio);
        samples_read(s, first + (int64_t)origin - (int64_t)(half - 1), stride, NULL, wide, stride);
        for (size_t m = done; m < done + OUTPUTS && m < count; m++) {
            const double at = (double)m * ratio - origin, whole = floor(at);
            const fade_cf *phase = taps + (size_t)lround((at - whole) * PHASES) * n_taps;
            for (size_t a = 0; a < n_antennas; a++) {
                out[a * count + m] =
                    fade_dot(wide + antennas[a] * stride + (size_t)whole, phase, n_taps) *
                    (float)(1 / sqrt(s->levels[antennas[a]].power));
            }
        }
    }
    fade_arena_free(&arena);
    return ready;
}
